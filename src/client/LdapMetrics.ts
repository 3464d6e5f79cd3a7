import * as Metric from "effect/Metric"
import { durationHistogram } from "./durations.js"

/** How long operations take, in milliseconds. Read it tagged with an `operation`, such as `search` or `add`. */
export const duration: Metric.Metric.Histogram<number> = durationHistogram()

/** The failures of operations, by error tag. */
export const errors: Metric.Metric.Frequency<string> = Metric.frequency("ldap_errors", {
  description: "Failed LDAP operations, by error tag"
})

/** The operations that hold a place on a connection, over all pools. */
export const inFlight: Metric.Metric.Gauge<number> = Metric.gauge("ldap_requests_in_flight", {
  description: "LDAP operations that hold a place on a connection"
})

/** The open connections, over all pools. */
export const connections: Metric.Metric.Gauge<number> = Metric.gauge("ldap_pool_connections", {
  description: "Open LDAP connections"
})

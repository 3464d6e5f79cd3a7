import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"

/** How long operations take, in milliseconds. Read it tagged with an `operation`, such as `search` or `add`. */
export const duration: Metric.Metric.Histogram<number> = Metric.histogram(
  "ldap_operation_duration_milliseconds",
  MetricBoundaries.exponential({ start: 0.25, factor: 2, count: 20 }),
  "How long LDAP operations take"
)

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

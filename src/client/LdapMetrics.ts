import type * as Metric from "effect/Metric"
import { durationHistogram, errorCounts, inFlightGauge, connectionsGauge } from "./telemetry.js"

/** How long operations take, in milliseconds. Read it tagged with an `operation`, such as `search` or `add`. */
export const duration: Metric.Metric.Histogram<number> = durationHistogram()

/** The failures of operations, by error tag. */
export const errors: Metric.Metric.Frequency<string> = errorCounts

/** The operations that hold a place on a connection, over all pools. */
export const inFlight: Metric.Metric.Gauge<number> = inFlightGauge

/** The open connections, over all pools. */
export const connections: Metric.Metric.Gauge<number> = connectionsGauge

import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import * as MetricKey from "effect/MetricKey"
import type { Operation } from "../errors/attempt.js"

export const durationKey: MetricKey.MetricKey.Histogram = MetricKey.histogram(
  "ldap_operation_duration_milliseconds",
  MetricBoundaries.exponential({ start: 0.25, factor: 2, count: 20 }),
  "How long LDAP operations take"
)

const byOperation: Partial<Record<Operation, Metric.Metric.Histogram<number>>> = {}

/** From a tagged key, because `Metric.tagged` looks its metric up in the registry at every update. */
export const durationOf = (operation: Operation): Metric.Metric.Histogram<number> =>
  (byOperation[operation] ??= Metric.fromMetricKey(MetricKey.tagged(durationKey, "operation", operation)))

// Metrics that plain code updates, with no effect to run.
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import * as MetricKey from "effect/MetricKey"
import type { AnyFiber } from "./fiber.js"

type Gauge = Metric.Metric.Gauge<number>
export type Histogram = Metric.Metric.Histogram<number>

/** Where a fiber's metrics are kept. Effect 3 has one place for all. */
export type Registry = undefined

export const registryOf = (_fiber: AnyFiber): Registry => undefined

/** One for each label, with `count` buckets, whose bounds double from `start`. */
export const histograms = (
  name: string,
  { count, description, start }: { readonly description: string; readonly start: number; readonly count: number }
): ((label?: readonly [key: string, value: string]) => Histogram) => {
  const key = MetricKey.histogram(name, MetricBoundaries.exponential({ start, factor: 2, count }), description)
  // From a tagged key, because `Metric.tagged` looks its metric up in the registry at every update.
  return (label) => Metric.fromMetricKey(label ? MetricKey.tagged(key, ...label) : key)
}

const noLabels: ReadonlyArray<never> = []

export const record = <Type, In>(_registry: Registry, metric: Metric.Metric<Type, In, unknown>, input: In): void =>
  metric.unsafeUpdate(input, noLabels)

export const adjust = (_registry: Registry, gauge: Gauge, change: number): void => gauge.unsafeModify(change, noLabels)

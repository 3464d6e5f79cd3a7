import * as Context from "effect4/Context"
import * as Metric from "effect4/Metric"
import type { AnyFiber } from "./fiber.js"

type Gauge = Metric.Gauge<number>
export type Histogram = Metric.Histogram<number>

/** A context with the registry alone: a fiber's own attributes would split our series. */
export type Registry = Context.Context<never>

const registries = new WeakMap<object, Registry>()

export const registryOf = (fiber: AnyFiber): Registry => {
  const registry = fiber.getRef(Metric.MetricRegistry)
  let context = registries.get(registry)
  if (context === undefined) registries.set(registry, (context = Context.make(Metric.MetricRegistry, registry)))
  return context
}

export const histograms =
  (
    name: string,
    { count, description, start }: { readonly description: string; readonly start: number; readonly count: number }
  ): ((label?: readonly [key: string, value: string]) => Histogram) =>
  (label) =>
    Metric.histogram(name, {
      description,
      boundaries: Metric.exponentialBoundaries({ start, factor: 2, count }),
      attributes: label && { [label[0]]: label[1] }
    })

export const record = <In>(registry: Registry, metric: Metric.Metric<In, unknown>, input: In): void =>
  metric.updateUnsafe(input, registry)

export const adjust = (registry: Registry, gauge: Gauge, change: number): void => gauge.modifyUnsafe(change, registry)

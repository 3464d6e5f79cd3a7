import type * as Metric4 from "effect4/Metric"

export * from "effect4/Metric"

export declare namespace Metric {
  type Gauge<In extends number> = Metric4.Gauge<In>
  type Histogram<In> = Metric4.Histogram<In>
  type Frequency<In> = In extends string ? Metric4.Frequency : never
}

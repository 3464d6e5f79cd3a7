import { type Histogram, histograms } from "../compat/metrics.js"
import type { Operation } from "../errors/attempt.js"

export const durationHistogram = histograms("ldap_operation_duration_milliseconds", {
  description: "How long LDAP operations take",
  start: 0.25,
  count: 20
})

const byOperation: Partial<Record<Operation, Histogram>> = {}

export const durationOf = (operation: Operation): Histogram =>
  (byOperation[operation] ??= durationHistogram(["operation", operation]))

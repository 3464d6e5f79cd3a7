import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Metric from "effect/Metric"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import type * as Tracer from "effect/Tracer"
import type { Attempt, Operation } from "../errors/attempt.js"
import { printFilter } from "../model/filter/format.js"
import type { Filter } from "../model/filter/node.js"
import type { Endpoint } from "../protocol/url.js"
import type { Settings } from "./connect/settings.js"
import * as LdapMetrics from "./LdapMetrics.js"
import { type Trace, traceOf } from "./trace.js"

export interface Subject extends Attempt {
  readonly filter?: Filter
}

interface Tagged {
  readonly _tag: string
  readonly message: string
  readonly code?: unknown
}

const durations = new Map<Operation, Metric.Metric.Histogram<number>>()

const durationOf = (operation: Operation): Metric.Metric.Histogram<number> => {
  let metric = durations.get(operation)
  if (metric === undefined)
    durations.set(operation, (metric = Metric.tagged(LdapMetrics.duration, "operation", operation)))
  return metric
}

/** The span, metrics and trace log of one operation. Attribute names follow OpenTelemetry's database conventions. */
export class Observation {
  readonly startedAt = performance.now()

  constructor(
    readonly subject: Subject,
    readonly trace: Trace,
    private readonly span: Tracer.Span,
    private readonly details: boolean
  ) {
    span.attribute("db.system.name", "ldap")
    span.attribute("db.operation.name", subject.operation)
    if (details && subject.dn !== undefined) span.attribute("ldap.dn", subject.dn)
    if (details && subject.filter) span.attribute("db.query.text", printFilter(subject.filter))
  }

  reached({ host, port }: Endpoint): void {
    this.span.attribute("server.address", host)
    this.span.attribute("server.port", port)
  }

  /** A tracer is given the exit whole, so it gets one without the entries, and without DNs unless they were asked for. */
  end(exit: Exit.Exit<unknown, Tagged>): void {
    const { span } = this
    const elapsed = performance.now() - this.startedAt
    durationOf(this.subject.operation).unsafeUpdate(elapsed, [])
    const { startTime } = span.status
    const endTime = startTime === 0n ? 0n : startTime + BigInt(Math.round(elapsed * 1e6))
    if (Exit.isSuccess(exit)) return span.end(endTime, Exit.void)
    const error = Option.getOrUndefined(Cause.failureOption(exit.cause))
    if (error === undefined) return span.end(endTime, exit)
    LdapMetrics.errors.unsafeUpdate(error._tag, [])
    span.attribute("error.type", error._tag)
    if (typeof error.code === "number") span.attribute("db.response.status_code", String(error.code))
    span.end(endTime, Exit.fail({ _tag: error._tag, message: this.details ? error.message : error._tag }))
  }
}

const spanOptions: Tracer.SpanOptions = { kind: "client", captureStackTrace: false }

const begin = (settings: Settings, subject: Subject): Effect.Effect<Observation> =>
  Effect.withFiberRuntime((fiber) =>
    Effect.map(
      Effect.makeSpan(`ldap.${subject.operation}`, spanOptions),
      (span) => new Observation(subject, traceOf(fiber), span, settings.spanDetails)
    )
  )

export const observe = <A, E extends Tagged>(
  settings: Settings,
  subject: Subject,
  run: (observation: Observation) => Effect.Effect<A, E>
): Effect.Effect<A, E> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(begin(settings, subject), (observation) =>
      Effect.flatMap(Effect.exit(restore(Effect.suspend(() => run(observation)))), (exit) => {
        observation.end(exit)
        return exit
      })
    )
  )

/** For a Stream, whose failure is `failure()` since its scope does not always see it. */
export const observeScope = (
  settings: Settings,
  subject: Subject,
  failure: () => Tagged | undefined
): Effect.Effect<Observation, never, Scope.Scope> =>
  Effect.acquireRelease(begin(settings, subject), (observation) =>
    Effect.sync(() => {
      const error = failure()
      observation.end(error ? Exit.fail(error) : Exit.void)
    })
  )

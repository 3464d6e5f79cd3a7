import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"

import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import type * as Tracer from "effect/Tracer"
import type { Attempt } from "../errors/attempt.js"
import { printFilter } from "../model/filter/format.js"
import type { Filter } from "../model/filter/node.js"
import type { Endpoint } from "../protocol/url.js"
import type { Settings } from "./settings.js"
import { durationOf } from "./durationMetric.js"
import { forgetful } from "./forgetful.js"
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

/** The span, metrics and trace log of one operation. Attribute names follow OpenTelemetry's database conventions. */
export class Observation {
  readonly startedAt = performance.now()
  /** What to stop when the operation ends, as it may have been interrupted. */
  underWay: { readonly stop: () => void } | undefined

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
  end(cause?: Cause.Cause<Tagged>): void {
    const { span } = this
    this.underWay?.stop()
    const elapsed = performance.now() - this.startedAt
    durationOf(this.subject.operation).unsafeUpdate(elapsed, [])
    const { startTime } = span.status
    const endTime = startTime === 0n ? 0n : startTime + BigInt(Math.round(elapsed * 1e6))
    if (cause === undefined) return span.end(endTime, Exit.void)
    const error = Option.getOrUndefined(Cause.failureOption(cause))
    if (error === undefined) return span.end(endTime, Exit.failCause(cause))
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
): Effect.Effect<A, E> => {
  const observed = (restore: (effect: Effect.Effect<A, E>) => Effect.Effect<A, E>): Effect.Effect<A, E> =>
    Effect.flatMap(begin(settings, subject), (observation) =>
      Effect.matchCauseEffect(restore(Effect.suspend(forgetful<void, Effect.Effect<A, E>>(() => run(observation)))), {
        onSuccess: (value) => {
          observation.end()
          return Exit.succeed(value)
        },
        onFailure: (cause) => {
          observation.end(cause)
          return Exit.failCause(cause)
        }
      })
    )
  return Effect.suspend(() => Effect.uninterruptibleMask(forgetful(observed)))
}

/** For a Stream, whose failure is `failure()` since its scope does not always see it. */
export const observeScope = (
  settings: Settings,
  subject: Subject,
  failure: () => Tagged | undefined
): Effect.Effect<Observation, never, Scope.Scope> =>
  Effect.acquireRelease(begin(settings, subject), (observation) =>
    Effect.sync(() => {
      const error = failure()
      observation.end(error && Cause.fail(error))
    })
  )

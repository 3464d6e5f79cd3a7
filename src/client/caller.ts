// What the plain code of the client needs of the fiber that called it.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import type * as Tracer from "effect/Tracer"
import {
  type AnyFiber,
  fork,
  forkSoon,
  hasTracer,
  logsTrace,
  runNow,
  type Snapshot,
  snapshotOf
} from "../compat/fiber.js"
import { type Registry, registryOf } from "../compat/metrics.js"
import { onLiveClock } from "./deadline.js"
import { Observation, type Subject } from "./telemetry.js"

/** Interrupts what was started, and settles when that has ended. */
export type Stop = () => Promise<void>

/** Waits for a Schedule's next step, and then says whether it allows another try. */
export type NextTry<E> = (error: E, then: (mayTry: boolean) => void) => Stop

const spanOptions: Tracer.SpanOptions = { kind: "client", captureStackTrace: false }

export class Caller {
  /** Logs a message in or out. Undefined unless the fiber logs at Trace level. */
  readonly trace: ((line: string) => void) | undefined
  readonly metrics: Registry
  private readonly isTraced: boolean
  private snapshot: Snapshot | undefined

  /** The fiber is read again when it is needed, so for work that outlasts the fiber's wait use `Caller.lasting`. */
  constructor(private fiber: AnyFiber | undefined) {
    this.trace = logsTrace(fiber!) ? (line) => fork(this.keep(), Effect.logTrace(`ldap ${line}`)) : undefined
    this.isTraced = hasTracer(fiber!)
    this.metrics = registryOf(fiber!)
  }

  /** The running fiber, as it is now. */
  static readonly lasting: Effect.Effect<Caller> = Effect.withFiberRuntime((fiber) => {
    const caller = new Caller(fiber)
    caller.keep()
    return Effect.succeed(caller)
  })

  observe(subject: Subject, details: boolean): Observation {
    const span = this.isTraced
      ? runNow(this.keep(), Effect.makeSpan(`ldap.${subject.operation}`, spanOptions))
      : undefined
    return new Observation(subject, span, details, this.metrics)
  }

  /** Runs an effect with the fiber's services and references. It starts a moment later, never at once. */
  fork<A, E>(effect: Effect.Effect<A, E>, then?: (exit: Exit.Exit<A, E>) => void): Stop {
    const fiber = forkSoon(this.keep(), effect, then)
    return () => Effect.runPromise(Effect.asVoid(Fiber.interrupt(fiber)))
  }

  /** The effect as this fiber would run it, whichever fiber does. */
  own<A, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E> {
    return Effect.async((resume) => Effect.promise(this.fork(effect, resume)))
  }

  /** One run of a Schedule, in real time. */
  tries<E>(schedule: Schedule.Schedule<unknown, E>): NextTry<E> {
    const driver = runNow(this.keep(), Schedule.driver(schedule))
    return (error, then) => this.fork(onLiveClock(driver.next(error)), (exit) => then(Exit.isSuccess(exit)))
  }

  private keep(): Snapshot {
    const { fiber } = this
    this.fiber = undefined
    return (this.snapshot ??= snapshotOf(fiber!))
  }
}

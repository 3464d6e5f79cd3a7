import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { ConnectionFailed, ConnectionLost, OperationTimeout, TlsFailed } from "../../errors/transport.js"
import type { RetryableError } from "../../services/connectionOptions.js"
import type { Settings } from "../settings.js"
import { onLiveClock } from "../liveClock.js"

/** A write that was sent has become OutcomeUnknown by now, so what is lost here is a read. */
const isRetryable = (error: unknown): error is RetryableError =>
  error instanceof ConnectionLost ||
  ((error instanceof ConnectionFailed || error instanceof TlsFailed) && error.transient)

/** Runs `attempt` again on the user's Schedule, within the call's timeout. The schedule costs nothing until a failure. */
export const retrying = <A, E>(
  settings: Settings,
  call: { readonly since: number; readonly options: { readonly timeout: number } },
  attempt: Effect.Effect<A, E>,
  mayRetry: (error: RetryableError) => boolean = () => true
): Effect.Effect<A, E> => {
  const loop = (driver?: Schedule.ScheduleDriver<unknown, RetryableError>, earlier?: E): Effect.Effect<A, E> =>
    Effect.catchAll(attempt, (error) => {
      // A retry that had no time left to connect says less than the failure before it.
      if (earlier && error instanceof OperationTimeout && error.waitingFor === "connection") return Effect.fail(earlier)
      const left = call.since + call.options.timeout - performance.now()
      if (!isRetryable(error) || !mayRetry(error) || left <= 0) return Effect.fail(error)
      return (driver ? Effect.succeed(driver) : Schedule.driver(settings.retry)).pipe(
        Effect.tap((steps) => onLiveClock(Effect.timeout(Effect.interruptible(steps.next(error)), left))),
        Effect.matchEffect({ onFailure: () => Effect.fail(error), onSuccess: (steps) => loop(steps, error) })
      )
    })
  return loop()
}

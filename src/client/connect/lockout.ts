import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { InvalidCredentials } from "../../errors/results.js"

interface Refusal {
  readonly error: InvalidCredentials
  readonly pause: number
  readonly until: number
}

const pauseMillis = { first: 1000, longest: 300_000, growth: 4 }
const mostRefusals = 100

/** A password that must be changed is the right one, and is needed for that change. */
const isRefusal = (error: unknown): error is InvalidCredentials =>
  error instanceof InvalidCredentials && error.reason !== "PasswordMustChange"

/**
 * Keeps a busy worker whose password has gone stale from locking its account. A password is tried by one bind at a time,
 * and once refused it is not sent again for a pause that grows each time. A new one is tried at once.
 */
export class LockoutGuard {
  private readonly refusals = new Map<string, Refusal>()
  /** The binds under way. Each ends with whether it succeeded. */
  private readonly trials = new Map<string, Deferred.Deferred<boolean>>()

  /** `key` stands for the password, and for the server if others may not share the account. */
  guard<A, E>(key: string, bind: Effect.Effect<A, E>): Effect.Effect<A, E | InvalidCredentials> {
    return Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(Deferred.make<boolean>(), (trial): Effect.Effect<A, E | InvalidCredentials> => {
        const last = this.refusals.get(key)
        if (last && performance.now() < last.until) return Effect.fail(last.error)
        const earlier = this.trials.get(key)
        if (earlier)
          return restore(Effect.flatMap(Deferred.await(earlier), (good) => (good ? bind : this.guard(key, bind))))
        this.trials.set(key, trial)
        return restore(bind).pipe(
          Effect.tapError((error) => Effect.sync(() => isRefusal(error) && this.refuse(key, error, last))),
          Effect.onExit((exit) => {
            this.trials.delete(key)
            if (Exit.isSuccess(exit)) this.refusals.delete(key)
            return Deferred.succeed(trial, Exit.isSuccess(exit))
          })
        )
      })
    )
  }

  private refuse(key: string, error: InvalidCredentials, last: Refusal | undefined): void {
    const pause = last ? Math.min(last.pause * pauseMillis.growth, pauseMillis.longest) : pauseMillis.first
    this.refusals.delete(key)
    this.refusals.set(key, { error, pause, until: performance.now() + pause })
    if (this.refusals.size > mostRefusals) this.refusals.delete(this.refusals.keys().next().value!)
  }
}

import * as Effect from "effect/Effect"
import { InvalidCredentials } from "../../errors/results.js"
import type { Credentials } from "../../services/connectionOptions.js"

interface Refusal {
  readonly password: string
  readonly error: InvalidCredentials
  readonly pause: number
  readonly until: number
}

const pauseMillis = { first: 1000, longest: 300_000, growth: 4 }

const refusals = new WeakMap<Credentials, Refusal>()

/**
 * Keeps a busy worker whose password has gone stale from locking its account: once refused, the same password is not
 * sent again for a pause that grows each time. A new one is tried at once.
 */
export const unlessJustRefused = <E>(
  credentials: Credentials,
  password: string,
  bind: Effect.Effect<void, E>
): Effect.Effect<void, E | InvalidCredentials> => {
  const known = refusals.get(credentials)
  const last = known?.password === password ? known : undefined
  if (last && performance.now() < last.until) return last.error
  const pause = last ? Math.min(last.pause * pauseMillis.growth, pauseMillis.longest) : pauseMillis.first
  return Effect.tapBoth(bind, {
    onSuccess: () => Effect.sync(() => refusals.delete(credentials)),
    onFailure: (error) =>
      Effect.sync(() => {
        if (error instanceof InvalidCredentials) {
          refusals.set(credentials, { password, error, pause, until: performance.now() + pause })
        }
      })
  })
}

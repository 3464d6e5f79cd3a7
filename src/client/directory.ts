import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { describeCause } from "../errors/attempt.js"
import { ConnectionFailed } from "../errors/transport.js"
import type { SendError } from "../services/errors.js"
import { type Dial, isTransient, makeDial } from "./connect/failover.js"
import type { BindMode, OpenFailure } from "./connect/open.js"
import type { Settings } from "./settings.js"
import { observe } from "./telemetry.js"
import { scopedFork } from "./scopedFork.js"
import { Pool, type PoolSource } from "./pool/pool.js"

interface PoolPlan {
  readonly bind: BindMode
  /** Never replaces its connection, since the server holds state on it. */
  readonly once?: boolean
}

const urlsOf = ({ endpoints }: Settings): string => endpoints.map(({ url }) => url).join(", ")

const lastingFailure = (settings: Settings, reason: string): ConnectionFailed =>
  new ConnectionFailed({ url: urlsOf(settings), reason, transient: false })

/**
 * A bind that fails on a reconnect is wrapped, so that it cannot be taken for the result of the operation that waited:
 * in a login, for the user's wrong password.
 */
const toSendError = (settings: Settings, cause: Cause.Cause<OpenFailure>): SendError => {
  const error = Option.getOrUndefined(Cause.failureOption(cause))
  if (error?._tag === "ConnectionFailed" || error?._tag === "TlsFailed" || error?._tag === "InvalidConfig") return error
  const squashed = Cause.squash(cause)
  const reason = describeCause(squashed).replace(/^Could/, "could")
  return new ConnectionFailed({
    url: urlsOf(settings),
    reason,
    cause: squashed,
    transient: !!error && isTransient(error)
  })
}

const observedDial = (settings: Settings, mode: BindMode): Dial => {
  const dial = makeDial(settings, mode)
  if (mode === "none") return dial
  return (wish, keep) =>
    observe(settings, { operation: "bind", dn: settings.credentials.bindDn }, (observation) =>
      dial(wish, (line) => {
        observation.reached(line.endpoint)
        keep(line)
      })
    )
}

const poolOn = (settings: Settings, dial: Dial, once: boolean): Effect.Effect<Pool, never, Scope.Scope> =>
  Effect.gen(function* () {
    let spent = false
    const connect: PoolSource["connect"] = (wish, keep, fail) => {
      const open = spent
        ? Effect.fail(lastingFailure(settings, "the connection that this work was tied to is gone"))
        : dial(wish, (line) => {
            spent = once
            keep(line)
          })
      fork(Effect.catchAllCause(open, (cause) => Effect.sync(() => fail(toSendError(settings, cause)))))
    }
    const pool = new Pool(settings.pool, { connect, mixesServers: settings.roundRobin })
    // Finalizers run last to first. The wait comes after the dials have ended, since one may yet deliver a connection.
    yield* Effect.addFinalizer(() => Effect.promise(() => pool.drained()))
    const fork = yield* scopedFork
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => pool.close(lastingFailure(settings, "the scope of this connection has been closed")))
    )
    return pool
  }).pipe(Effect.sequentialFinalizers, Effect.uninterruptible)

/** A pool that connects when it is first used. */
export const lazyPool = (settings: Settings, plan: PoolPlan): Effect.Effect<Pool, never, Scope.Scope> =>
  Effect.suspend(() => poolOn(settings, observedDial(settings, plan.bind), plan.once ?? false))

/** A pool with its first connection open and bound, so that a wrong password fails now. */
export const connectedPool = (settings: Settings, bind: BindMode): Effect.Effect<Pool, OpenFailure, Scope.Scope> =>
  Effect.suspend(() => {
    const dial = observedDial(settings, bind)
    return Effect.tap(poolOn(settings, dial, false), (pool) => dial({}, (line) => pool.add(line)))
  })

/** Settings for a pool of one connection that is never retired. */
export const single = (settings: Settings): Settings => ({
  ...settings,
  pool: { ...settings.pool, max: 1, idleTimeout: Infinity, maxLifetime: Infinity }
})

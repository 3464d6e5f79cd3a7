// The one binding between the client's plain requests and Effect.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { waitFor } from "../compat/fiber.js"
import { Caller } from "./caller.js"
import type { Request } from "./request.js"
import type { Failure } from "./telemetry.js"

/**
 * Calls a user's callback, and runs the Effect that it returns, if any. Its failure is logged and goes no further:
 * the work that it reports on has been done, and the outcome of that must not be lost.
 */
export const notify = <A>(callback: ((value: A) => unknown) | undefined, value: A): Effect.Effect<unknown> =>
  callback === undefined
    ? Effect.void
    : Effect.suspend((): Effect.Effect<unknown, unknown> => {
        const returned = callback(value)
        if (returned instanceof Promise) return Effect.promise(() => returned)
        return Effect.isEffect(returned) ? (returned as Effect.Effect<unknown, unknown>) : Effect.void
      }).pipe(Effect.catchAllCause((cause) => Effect.logError("A callback given to effect-ldap failed.", cause)))

/** How a request has ended, after the caller's callbacks. */
export const outcomeOf = <A, E extends Failure>(request: Request<A, E>): Effect.Effect<A, E> => {
  const { error, controls, options } = request
  const followUp = error ? undefined : request.followUp
  const ending = error ? Effect.fail(error) : Effect.succeed(request.value as A)
  const outcome = followUp ? Effect.zipRight(followUp, ending) : ending
  return options.onControls && controls ? Effect.zipRight(notify(options.onControls, controls), outcome) : outcome
}

/**
 * Effect keeps what is given to `async` in closures that V8 allocates straight into the old generation. So this lets go
 * of its request at the end, and a finished request can still be collected young.
 */
const running = <A, E extends Failure>(request: Request<A, E> | undefined): Effect.Effect<A, E> =>
  waitFor(
    (resume) =>
      request!.start(() => {
        const outcome = outcomeOf(request!)
        request = undefined
        resume(outcome)
      }),
    () => request?.abandon()
  )

/** Runs a request to its end. Interruption abandons it. */
export const perform = <A, E extends Failure>(make: (caller: Caller) => Request<A, E>): Effect.Effect<A, E> =>
  Effect.withFiberRuntime((fiber) => running(make(new Caller(fiber))))

/** Starts a request that is read while it runs. The end of the scope abandons it. */
export const performInScope = <R extends Request<unknown, Failure>>(
  make: (caller: Caller) => R,
  onEnd: () => void
): Effect.Effect<R, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.map(Caller.lasting, (caller) => {
      const request = make(caller)
      request.start(onEnd)
      return request
    }),
    (request) => Effect.sync(() => request.abandon())
  )

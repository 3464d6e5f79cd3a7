import * as Effect from "effect/Effect"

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

import * as Effect from "effect4/Effect"
import type * as Result from "effect4/Result"

export const rightOf = <A>(self: Result.Success<A, unknown>): A => self.success

export const leftOf = <E>(self: Result.Failure<unknown, E>): E => self.failure

export const fromEither: <A, E>(self: Result.Result<A, E>) => Effect.Effect<A, E> = Effect.fromResult

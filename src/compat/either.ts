import type * as Effect from "effect/Effect"
import type * as Either from "effect/Either"

/** Effect 3's `.right`, and Effect 4's `.success`. */
export const rightOf = <A>(self: Either.Right<unknown, A>): A => self.right

/** Effect 3's `.left`, and Effect 4's `.failure`. */
export const leftOf = <E>(self: Either.Left<E, unknown>): E => self.left

/** On Effect 4 a Result is no Effect. */
export const fromEither = <A, E>(self: Either.Either<A, E>): Effect.Effect<A, E> => self

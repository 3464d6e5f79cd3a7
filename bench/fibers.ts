import * as Effect from "effect/Effect"
import type { Task } from "./task.js"

/** As `sumOver` does it for the other clients: so many loops that share one counter. */
export const sumInFibers = <E>(
  { count, concurrency }: Task,
  step: (n: number) => Effect.Effect<number, E>
): Effect.Effect<number, E> => {
  let next = 0
  let sum = 0
  const lane = Effect.whileLoop({
    while: () => next < count,
    body: () => step(next++),
    step: (value) => (sum += value)
  })
  return Effect.map(Effect.replicateEffect(lane, concurrency, { concurrency }), () => sum)
}

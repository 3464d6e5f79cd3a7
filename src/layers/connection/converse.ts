import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { onLiveClock } from "../liveClock.js"
import type { CallOptions } from "./call.js"
import type { Conversation } from "./conversation.js"

const pollMillis = 5

/** Waits for the caller's signal, and then for a request to be on the wire, since only that can be cancelled. */
export const cancelOnSignal = (
  signal: Effect.Effect<unknown>,
  current: () => Conversation | undefined
): Effect.Effect<void> =>
  Effect.gen(function* () {
    yield* signal
    while (!current()?.cancel()) yield* onLiveClock(Effect.sleep(pollMillis))
  }).pipe(Effect.interruptible)

/** Runs a conversation to its end. Interruption abandons it. */
export const converse = <A, E>(
  { cancelWhen }: CallOptions,
  make: (resume: (outcome: Effect.Effect<A, E>) => void) => Conversation
): Effect.Effect<A, E> => {
  let conversation: Conversation | undefined
  const run = Effect.async<A, E>((resume) => {
    const started = (conversation = make(resume))
    started.start()
    return Effect.sync(() => started.stop())
  })
  if (cancelWhen === undefined) return run
  const canceller = Effect.suspend(() => {
    conversation = undefined
    return Effect.fork(cancelOnSignal(cancelWhen, () => conversation))
  })
  return Effect.acquireUseRelease(canceller, () => run, Fiber.interrupt)
}

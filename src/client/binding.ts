import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { forgetful } from "./forgetful.js"
import { onLiveClock } from "./liveClock.js"
import type { Call } from "./requestOptions.js"
import type { Conversation } from "./request.js"

const pollMillis = 5

type Resume<A, E> = (outcome: Effect.Effect<A, E>) => void

/** Waits for the caller's signal, and then for a request to be on the wire, since only that can be cancelled. */
export const cancelOnSignal = (
  signal: Effect.Effect<unknown>,
  cancel: () => boolean | undefined
): Effect.Effect<void> =>
  Effect.gen(function* () {
    yield* signal
    while (!cancel()) yield* onLiveClock(Effect.sleep(pollMillis))
  }).pipe(Effect.interruptible)

/** Runs a conversation to its end. On interruption the call's observation stops it, which abandons its request. */
export const converse = <A, E>(
  { options, observation }: Call,
  make: (resume: Resume<A, E>) => Conversation
): Effect.Effect<A, E> => {
  let conversation: Conversation | undefined
  const start = (resume: Resume<A, E>): void => {
    observation.underWay = conversation = make(resume)
    conversation.start()
  }
  const run = Effect.suspend(() => Effect.async<A, E>(forgetful(start)))
  const { cancelWhen } = options
  if (cancelWhen === undefined) return run
  const canceller = Effect.fork(cancelOnSignal(cancelWhen, () => conversation?.cancel()))
  return Effect.acquireUseRelease(canceller, () => run, Fiber.interrupt)
}

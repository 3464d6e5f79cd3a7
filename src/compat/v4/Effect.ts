import * as Clock from "effect4/Clock"
import type * as Duration from "effect4/Duration"
import * as Effect from "effect4/Effect"
import * as Latch from "effect4/Latch"
import { nextMicrotask } from "../fiber.v4.js"

export * from "effect4/Effect"
export {
  andThen as zipRight,
  catch as catchAll,
  catchCause as catchAllCause,
  catchDefect as catchAllDefect,
  forkChild as fork,
  mapError as orElseFail,
  result as either,
  TypeId as EffectTypeId,
  withFiber as withFiberRuntime
} from "effect4/Effect"
export { makeUnsafe as unsafeMakeSemaphore } from "effect4/Semaphore"

/** Effect 4's `resume` runs the fiber before it returns. Our callbacks count on finishing first, as on Effect 3. */
export const async = <A, E = never, R = never>(
  register: (resume: (effect: Effect.Effect<A, E, R>) => void) => void | Effect.Effect<void, never, R>
): Effect.Effect<A, E, R> =>
  Effect.callback((resume) => {
    let isWaiting = false
    const cancel = register((effect) => (isWaiting ? void Promise.resolve(effect).then(resume) : resume(effect)))
    isWaiting = true
    return cancel
  })

export const timeoutFail: <E2>(options: {
  readonly duration: Duration.Input
  readonly onTimeout: () => E2
}) => <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<A, E | E2, R> = ({ duration, onTimeout }) =>
  Effect.timeoutOrElse({ duration, orElse: () => Effect.failSync(onTimeout) })

export const withClock = <A, E, R>(self: Effect.Effect<A, E, R>, clock: Clock.Clock): Effect.Effect<A, E, R> =>
  Effect.provideService(self, Clock.Clock, clock)

type Body<This, Yielded, A> = (this: This) => Generator<Yielded, A, never>
type Generated<Yielded, A> = Effect.Effect<A, Effect.Error<Yielded>, Effect.Services<Yielded>>
type Any = Effect.Effect<unknown, unknown, unknown>

export function gen<Yielded extends Any, A>(body: Body<void, Yielded, A>): Generated<Yielded, A>
export function gen<This, Yielded extends Any, A>(self: This, body: Body<This, Yielded, A>): Generated<Yielded, A>
export function gen(first: unknown, body?: Body<unknown, Any, unknown>): Any {
  return body ? Effect.gen({ self: first }, body) : Effect.gen(first as Body<void, Any, unknown>)
}

type PlainLatch = Pick<Latch.Latch, "await" | "close"> & Record<"unsafeOpen" | "unsafeClose", () => void>

export const unsafeMakeLatch = (): PlainLatch => {
  const latch = Latch.makeUnsafe()
  return {
    // As with `async`, whoever opens it finishes first.
    await: Effect.andThen(latch.await, nextMicrotask),
    close: latch.close,
    unsafeOpen: () => void latch.openUnsafe(),
    unsafeClose: () => void latch.closeUnsafe()
  }
}

export const withSpan =
  (name: string, options: { readonly captureStackTrace: boolean }) =>
  <A, E, R>(self: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    Effect.withSpan(name, {}, options)(self)

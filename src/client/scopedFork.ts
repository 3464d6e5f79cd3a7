import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"

/** A way to start fibers from callbacks. Each starts a moment later, never at once, and ends with the scope. */
export const scopedFork: Effect.Effect<(effect: Effect.Effect<void>) => void, never, Scope.Scope> = Effect.gen(
  function* () {
    const runtime = yield* Effect.runtime<never>()
    const running = new Set<Fiber.RuntimeFiber<void>>()
    yield* Effect.addFinalizer(() => Fiber.interruptAll([...running]))
    return (effect) => {
      const fiber = Runtime.runFork(runtime, Effect.interruptible(effect), { immediate: false })
      running.add(fiber)
      fiber.addObserver(() => running.delete(fiber))
    }
  }
)

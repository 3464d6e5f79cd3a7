// Which route a fiber's operations take. It is the fiber's and not the service's, so that `runAs` and `transaction` also
// hold for a service that is already in hand.
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import type { Directory } from "./directory.js"
import type { Route } from "./route.js"

// Caches, memoized layers and runtimes replay a fiber's references over another's. With one reference for the route they
// could put an old route back, so each stretch of work has a reference of its own, and the one that began last applies.
class Stretch {
  private static count = 0
  readonly order = ++Stretch.count

  constructor(readonly route: Route) {}
}

const rerouted = new WeakSet<Directory>()

/**
 * Batched Requests are resolved by the fiber that gathers them, which may lie outside, so the work gets a fiber of its
 * own. What it forks still belongs to the caller.
 */
const inOwnFiber = <A, E, R>(work: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.transplant((graft) =>
    Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(Effect.fork(graft(restore(work))), (fiber) =>
        Effect.onInterrupt(restore(Fiber.join(fiber)), () => Fiber.interrupt(fiber))
      )
    )
  )

export const onRoute = <A, E, R>(route: Route, work: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.suspend(() => {
    rerouted.add(route.directory)
    const ref = FiberRef.unsafeMake<Stretch | undefined>(undefined, { join: (parent) => parent })
    return Effect.acquireUseRelease(
      FiberRef.set(ref, new Stretch(route)),
      () => inOwnFiber(work),
      () => FiberRef.delete(ref)
    )
  })

/** Runs an operation on the fiber's route, which is `home` outside `runAs` and `transaction`. */
export const withCurrentRoute = <A, E, R>(
  home: Route,
  operation: (route: Route) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Effect.withFiberRuntime((fiber) => {
    if (!rerouted.has(home.directory)) return operation(home)
    let latest: Stretch | undefined
    for (const [[, value]] of fiber.getFiberRefs().locals.values()) {
      const applies = value instanceof Stretch && value.route.directory === home.directory
      if (applies && value.order > (latest?.order ?? 0)) latest = value
    }
    return operation(latest?.route ?? home)
  })

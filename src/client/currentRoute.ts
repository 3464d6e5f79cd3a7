// Which route a fiber's operations take. It is the fiber's and not the service's, so that `runAs` and `transaction` also
// hold for a service that is already in hand.
import * as Effect from "effect/Effect"
import type { AnyFiber } from "../compat/fiber.js"
import { marksOf, marksServedBy, withMark } from "../compat/marks.js"
import { InvalidConfig } from "../errors/input.js"
import type { Directory } from "./directory.js"
import type { Route } from "./route.js"

/** A fiber may bear several, some of them replayed from earlier work. The one that began last applies. */
class Stretch {
  private static count = 0
  readonly order = ++Stretch.count

  constructor(readonly route: Route) {}
}

const rerouted = new WeakSet<Directory>()

export const onRoute = <A, E, R>(route: Route, work: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.suspend(() => {
    rerouted.add(route.directory)
    return withMark(new Stretch(route), work)
  })

const isFor = ({ directory }: Route, mark: unknown): mark is Stretch =>
  mark instanceof Stretch && mark.route.directory === directory

const routeOf = (fiber: AnyFiber, home: Route): Route => {
  let latest: Stretch | undefined
  for (const mark of marksOf(fiber)) if (isFor(home, mark) && mark.order > (latest?.order ?? 0)) latest = mark
  return latest?.route ?? home
}

const inSharedBatch = (): InvalidConfig =>
  new InvalidConfig({
    option: "RequestResolver",
    reason:
      "its batch may hold requests from both inside and outside a `runAs` or a transaction; " +
      "use `RequestResolver.fromEffect`, or run the operation with `Effect.setContext(entry.context)`"
  })

/**
 * Runs an operation on the fiber's route, which is `home` outside `runAs` and `transaction`. It fails in a fiber that
 * may be working for others, on routes that would make a difference to it.
 */
export const withCurrentRoute = <A, E, R>(
  home: Route,
  operation: (route: Route) => Effect.Effect<A, E, R>,
  makesDifference: (route: Route) => boolean = () => true
): Effect.Effect<A, E | InvalidConfig, R> =>
  Effect.withFiberRuntime((fiber): Effect.Effect<A, E | InvalidConfig, R> => {
    if (!rerouted.has(home.directory)) return operation(home)
    const route = routeOf(fiber, home)
    const served = marksServedBy(fiber)
    if (served === undefined) return operation(route)
    return Effect.flatMap(served, (marks): Effect.Effect<A, E | InvalidConfig, R> =>
      marks.some((mark) => isFor(home, mark) && makesDifference(mark.route))
        ? Effect.fail(inSharedBatch())
        : operation(route)
    )
  })

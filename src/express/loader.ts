// Joins the look-ups that fibers make in one turn of the event loop.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Request from "effect/Request"
import * as RequestResolver from "effect/RequestResolver"
import { Caller, type Stop } from "../client/caller.js"
import { clients } from "../client/client.js"
import { onRoute, withCurrentRoute } from "../client/currentRoute.js"
import type { Route } from "../client/route.js"
import { addTo, type Answers, answersFor, type Entries, type LookUp, type NoAnswer } from "../lookups/join.js"
import { type Value, valueKey } from "../model/value.js"
import type { LdapConnectionService } from "../services/LdapConnection.js"

/** Gives undefined for a key that has to be asked singly. A resolver's fiber is not the caller's, so it has the route. */
interface Load<Key> extends Request.Request<Entries | undefined, NoAnswer> {
  readonly route: Route
  readonly key: Key
}

/** The keys of one route that go together. */
interface Batch<Key> {
  readonly keys: Array<Key>
  readonly answers: Promise<Exit.Exit<Answers, NoAnswer>>
  readonly stop: Stop
  waiting: number
}

const nextTurn = Effect.promise(() => new Promise((resolve) => setImmediate(resolve)))

export const makeLoader = <Key extends Value, E>(
  connection: LdapConnectionService,
  { join, one }: LookUp<Key, E>
): ((key: Key) => Effect.Effect<Entries, E | NoAnswer>) => {
  // A service that a user has wrapped does not show whose look-up it is, so none may join.
  const home = clients.get(connection)?.home
  if (home === undefined) return one
  const open = new Map<Route, Batch<Key>>()

  const close = (route: Route, keys: Array<Key>): boolean => open.get(route)?.keys === keys && open.delete(route)

  /** It runs apart from its callers, since any of them may be interrupted. */
  const start = (route: Route, caller: Caller): Batch<Key> => {
    const keys: Array<Key> = []
    const sending = Effect.flatMap(nextTurn, () => {
      close(route, keys)
      const asking = answersFor(keys, join)
      return withCurrentRoute(home, (current) => (current === route ? asking : onRoute(route, asking)))
    })
    let stop!: Stop
    const answers: Batch<Key>["answers"] = new Promise((resolve) => (stop = caller.fork(sending, resolve)))
    return { keys, answers, stop, waiting: 0 }
  }

  /** A resolver is given only what one Effect batches, and a server's fibers start apart. So its calls join here. */
  const inBatch = (route: Route, loads: ReadonlyArray<Load<Key>>): Effect.Effect<Exit.Exit<Answers, NoAnswer>> =>
    Effect.acquireUseRelease(
      Effect.map(Caller.lasting, (caller) => {
        const batch = open.get(route) ?? start(route, caller)
        open.set(route, batch)
        for (const { key } of loads) batch.keys.push(key)
        batch.waiting++
        return batch
      }),
      ({ answers }) => Effect.promise(() => answers),
      (batch) => {
        if (--batch.waiting > 0) return Effect.void
        close(route, batch.keys)
        return Effect.promise(batch.stop)
      }
    )

  const resolveOn = ([route, loads]: [Route, ReadonlyArray<Load<Key>>]): Effect.Effect<void> =>
    Effect.flatMap(inBatch(route, loads), (exit) =>
      Effect.forEach(
        loads,
        (load) =>
          Request.complete(
            load,
            Exit.map(exit, (answers) => answers.get(valueKey(load.key)))
          ),
        { discard: true }
      )
    )

  const resolver = RequestResolver.makeBatched((loads: ReadonlyArray<Load<Key>>) => {
    const byRoute = new Map<Route, Array<Load<Key>>>()
    for (const load of loads) addTo(byRoute, load.route, load)
    return byRoute.size === 1
      ? resolveOn([loads[0].route, loads])
      : Effect.forEach(byRoute, resolveOn, { concurrency: "unbounded", discard: true })
  })

  const makeLoad = Request.of<Load<Key>>()
  return (key) =>
    withCurrentRoute(home, (route) => Effect.request(makeLoad({ route, key }), resolver)).pipe(
      Effect.withRequestCaching(false),
      Effect.flatMap((entries) => (entries ? Effect.succeed(entries) : one(key)))
    )
}

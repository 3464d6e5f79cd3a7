import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import type { CheckpointFailed } from "../errors/watch.js"
import type { WatchError, WatchEvent, WatchOptions } from "../services/watch.js"
import type { Route } from "../client/operations/route.js"
import { checkedSearch } from "../client/operations/search.js"
import { Checkpoint } from "./checkpoint.js"
import { decodeCookie, encodeCookie } from "./cookie.js"
import { follow } from "./follow.js"
import { readJournal } from "./journal.js"
import { Ledger, type Position } from "./ledger.js"
import { toPlan } from "./plan.js"

interface Keeper {
  readonly cookieAt: (position: Position) => string
  readonly commit: (position: Position) => Effect.Effect<void, CheckpointFailed>
}

/** The cookie is a getter on the prototype, so that printing or comparing an event does not build it. */
class Event {
  readonly #position: Position
  readonly #keeper: Keeper

  constructor(position: Position, keeper: Keeper) {
    this.#position = position
    this.#keeper = keeper
  }

  get cookie(): string {
    return this.#keeper.cookieAt(this.#position)
  }

  get commit(): Effect.Effect<void, CheckpointFailed> {
    return this.#keeper.commit(this.#position)
  }
}

export const watch = (route: Route, options: WatchOptions): Stream.Stream<WatchEvent, WatchError> =>
  Stream.unwrapScoped(
    Effect.gen(function* () {
      const plan = yield* checkedSearch(() => Effect.succeed(toPlan(route.settings, options)))
      const { search } = plan
      const stored = plan.checkpoint && (yield* readJournal(plan.checkpoint, search))
      const place = stored?.place ?? (plan.cookie === undefined ? undefined : yield* decodeCookie(search, plan.cookie))
      const ledger = new Ledger(place)
      const checkpoint = plan.checkpoint && new Checkpoint(plan.checkpoint, search, ledger, stored?.extent)
      if (checkpoint) yield* Effect.addFinalizer(() => checkpoint.close)
      const keeper: Keeper = {
        cookieAt: (position) => encodeCookie(search, ledger.placeAt(position)),
        commit: (position) => checkpoint?.commit(position) ?? Effect.void
      }

      // The two fibers take turns, so the next request for events is the sign that the last ones are finished.
      const demand = yield* Queue.unbounded<void>()
      const supply = yield* Queue.unbounded<Exit.Exit<Chunk.Chunk<WatchEvent>, WatchError>>()
      const deliver = Effect.gen(function* () {
        const postings = ledger.outbox
        const last = postings.at(-1)?.position
        if (last === undefined) return
        ledger.outbox = []
        if (checkpoint) yield* checkpoint.announce(last)
        const events = postings.map(({ fact, position }): WatchEvent =>
          Object.assign(new Event(position, keeper), fact)
        )
        yield* supply.offer(Exit.succeed(Chunk.unsafeFromArray(events)))
        yield* demand.take
        if (plan.autoCommit) yield* keeper.commit(last)
      })
      const reloadReason = place ? "interrupted" : "initial"
      yield* demand.take.pipe(
        Effect.zipRight(follow(route, plan, { ledger, doubtful: stored?.doubtful ?? [], reloadReason, deliver })),
        Effect.catchAllCause((cause) => supply.offer(Exit.failCause(cause))),
        Effect.interruptible,
        Effect.forkScoped
      )
      return Stream.repeatEffectChunk(Effect.zipRight(demand.offer(), Effect.flatten(supply.take)))
    })
  )

// The Stream of a watch: hands events to the consumer, and commits those that it has finished.
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import type { CheckpointFailed } from "../errors/watch.js"
import type { WatchError, WatchEvent, WatchOptions } from "../services/watch.js"
import type { Route } from "../client/route.js"
import { checkedSearch } from "../client/operations/search.js"
import { Checkpoint } from "./checkpoint.js"
import { decodeCookie, encodeCookie } from "./cookie.js"
import { keepWatching } from "./reconnect.js"
import { readCheckpoint } from "./checkpointFormat.js"
import { WatchState, type Position } from "./state.js"
import { checkOptions } from "./options.js"

interface Resuming {
  readonly cookieAt: (position: Position) => string
  readonly commit: (position: Position) => Effect.Effect<void, CheckpointFailed>
}

/** The cookie is a getter on the prototype, so that printing or comparing an event does not build it. */
class Event {
  readonly #position: Position
  readonly #resuming: Resuming

  constructor(position: Position, resuming: Resuming) {
    this.#position = position
    this.#resuming = resuming
  }

  get cookie(): string {
    return this.#resuming.cookieAt(this.#position)
  }

  get commit(): Effect.Effect<void, CheckpointFailed> {
    return this.#resuming.commit(this.#position)
  }
}

export const watch = (route: Route, given: WatchOptions): Stream.Stream<WatchEvent, WatchError> =>
  Stream.unwrapScoped(
    Effect.gen(function* () {
      const options = yield* checkedSearch(() => Effect.succeed(checkOptions(route.settings, given)))
      const { search } = options
      const stored = options.checkpoint && (yield* readCheckpoint(options.checkpoint, search))
      const place =
        stored?.place ?? (options.cookie === undefined ? undefined : yield* decodeCookie(search, options.cookie))
      const state = new WatchState(place)
      const checkpoint = options.checkpoint && new Checkpoint(options.checkpoint, search, state, stored?.keys)
      if (checkpoint) yield* Effect.addFinalizer(() => checkpoint.close)
      const resuming: Resuming = {
        cookieAt: (position) => encodeCookie(search, state.contentAt(position)),
        commit: (position) => checkpoint?.commit(position) ?? Effect.void
      }

      // The two fibers take turns, so the next request for events is the sign that the last ones are finished.
      const demand = yield* Queue.unbounded<void>()
      const supply = yield* Queue.unbounded<Exit.Exit<Chunk.Chunk<WatchEvent>, WatchError>>()
      const deliver = Effect.gen(function* () {
        const pending = state.pending
        const last = pending.at(-1)?.position
        if (last === undefined) return
        state.pending = []
        if (checkpoint) yield* checkpoint.announce(last)
        const events = pending.map(({ fields, position }): WatchEvent =>
          Object.assign(new Event(position, resuming), fields)
        )
        yield* supply.offer(Exit.succeed(Chunk.unsafeFromArray(events)))
        yield* demand.take
        if (options.autoCommit) yield* resuming.commit(last)
      })
      const reloadReason = place ? "interrupted" : "initial"
      yield* demand.take.pipe(
        Effect.zipRight(
          keepWatching(route, options, { state, uncommitted: stored?.uncommitted ?? [], reloadReason, deliver })
        ),
        Effect.catchAllCause((cause) => supply.offer(Exit.failCause(cause))),
        Effect.interruptible,
        Effect.forkScoped
      )
      return Stream.repeatEffectChunk(Effect.zipRight(demand.offer(), Effect.flatten(supply.take)))
    })
  )

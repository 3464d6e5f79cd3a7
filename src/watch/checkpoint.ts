// Writes a watch's checkpoint, in the format of checkpointFormat.ts.
import * as Effect from "effect/Effect"
import { CheckpointFailed } from "../errors/watch.js"
import type { SearchFields } from "../protocol/requests.js"
import type { WatchCheckpoint } from "../services/watch.js"
import { encodeCookie, encodeServerCookie } from "./cookie.js"
import { type Increment, readCheckpoint, type Snapshot, type UsedKeys, version } from "./checkpointFormat.js"
import { type WatchState, type Position, stepsBetween } from "./state.js"

/** What one increment counts for, in steps. It bounds the number of keys, and so the time that a start takes. */
const incrementWeight = 50
const leastWeightForSnapshot = 1000

/** A snapshot is due once the increments outweigh it, so its cost for each event is constant. */
export class Checkpoint {
  private readonly lock = Effect.unsafeMakeSemaphore(1)
  private finished: Position
  private announced: Position
  /** A run begins with a snapshot, which replaces the uncommitted steps of the last run by its own. */
  private weight = Infinity
  private isClosed = false

  constructor(
    private readonly options: WatchCheckpoint,
    private readonly search: SearchFields,
    private readonly state: WatchState,
    private keys: UsedKeys | undefined
  ) {
    this.finished = this.announced = state.position
  }

  /**
   * Notes events before they are delivered. Otherwise an entry that was added just before a crash, and deleted before
   * the next run, would be on no record and stay with the consumer for good.
   */
  announce(position: Position): Effect.Effect<void, CheckpointFailed> {
    return this.exclusively(() =>
      position.mark === this.announced.mark && this.weight < Infinity ? Effect.void : this.save(this.finished, position)
    )
  }

  commit(position: Position): Effect.Effect<void, CheckpointFailed> {
    return this.exclusively(() => {
      const { sequence, mark, serverCookie } = this.finished
      const isNews = position.sequence > sequence && (position.mark !== mark || position.serverCookie !== serverCookie)
      if (!isNews) return Effect.void
      const save = Effect.suspend(() => this.save(position, this.announced))
      return this.isClosed ? Effect.flatMap(this.isUntouched, (isOurs) => (isOurs ? save : Effect.void)) : save
    })
  }

  /** Its keys may belong to a later watch from now on. A commit can still come, as after `Stream.runCollect`. */
  get close(): Effect.Effect<void> {
    return this.exclusively(() => Effect.sync(() => void (this.isClosed = true)))
  }

  /** Whether the store is as this watch left it. If not, a later one has delivered the uncommitted events again. */
  private get isUntouched(): Effect.Effect<boolean, CheckpointFailed> {
    return readCheckpoint(this.options, this.search).pipe(
      Effect.map((stored) => stored !== undefined && stored.keys.generation === this.keys?.generation),
      Effect.catchTag("InvalidCookie", () => Effect.succeed(false))
    )
  }

  private exclusively<E>(work: () => Effect.Effect<void, E>): Effect.Effect<void, E> {
    return this.lock.withPermits(1)(Effect.uninterruptible(Effect.suspend(work)))
  }

  private save(finished: Position, announced: Position): Effect.Effect<void, CheckpointFailed> {
    const isSnapshotDue = !this.isClosed && this.weight > Math.max(leastWeightForSnapshot, this.state.entries.size)
    return Effect.map(isSnapshotDue ? this.snapshot(finished, announced) : this.append(finished, announced), () => {
      this.finished = finished
      this.announced = announced
    })
  }

  private append(finished: Position, announced: Position): Effect.Effect<void, CheckpointFailed> {
    const keys = this.keys!
    const increment: Increment = {
      version,
      generation: keys.generation,
      steps: stepsBetween(this.announced.mark, announced.mark),
      newestToken: encodeServerCookie(this.state.newestCookie),
      finished: finished.mark.count - this.finished.mark.count,
      token: encodeServerCookie(finished.serverCookie)
    }
    return Effect.map(this.set(keys.increments, increment), () => {
      this.keys = { ...keys, increments: keys.increments + 1 }
      this.weight += incrementWeight + increment.steps.length
    })
  }

  private snapshot(finished: Position, announced: Position): Effect.Effect<void, CheckpointFailed> {
    const { store, key } = this.options
    const old = this.keys
    const slot = old?.slot === "a" ? "b" : "a"
    const snapshot: Snapshot = {
      version,
      generation: (old?.generation ?? 0) + 1,
      steps: stepsBetween(finished.mark, announced.mark),
      cookie: encodeCookie(this.search, this.state.contentAt(finished))
    }
    return Effect.flatMap(this.set(slot, snapshot), () => {
      this.keys = { slot, generation: snapshot.generation, increments: 0 }
      this.weight = 0
      // What cannot be removed does no harm: it is of an older generation.
      const obsolete = old ? [old.slot, ...Array(old.increments).keys()] : []
      return Effect.forEach(obsolete, (name) => Effect.ignore(store.remove(`${key}.${name}`)), { discard: true })
    })
  }

  private set(name: string | number, value: Snapshot | Increment): Effect.Effect<void, CheckpointFailed> {
    const { store, key } = this.options
    return Effect.mapError(
      store.set(`${key}.${name}`, JSON.stringify(value)),
      (cause) => new CheckpointFailed({ key, action: "write", cause })
    )
  }
}

// What a watch does on each connection, whichever the protocol.
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as Dn from "../model/Dn.js"
import * as Entry from "../model/Entry.js"
import type { WatchError } from "../services/watch.js"
import { type WatchState, sameName, type Step } from "./state.js"
import type { CheckedOptions } from "./options.js"
import type { Identified, Reader } from "./reader.js"

/** The state of a watch that outlives a connection. */
export interface Progress {
  readonly state: WatchState
  /** The steps that the consumer of an earlier run may or may not have taken. */
  uncommitted: ReadonlyArray<Step>
  reloadReason: "initial" | "demanded" | "interrupted"
  /** Hands the state's pending to the consumer, and waits until it asks for more. */
  readonly deliver: Effect.Effect<void, WatchError>
}

/** Why a connection ended without a failure: entries have moved unannounced, or the server refuses its cookie. */
export type Ending = "stale" | "refused"

/** The DN of each watched id. */
export type Listing = Map<string, string>

const batchSize = 500

const parentsFirst = (names: Iterable<readonly [string, string]>): Array<readonly [string, string]> =>
  Array.from(names, (name) => ({ name, depth: Dn.depth(name[1]) }))
    .sort((a, b) => a.depth - b.depth)
    .map(({ name }) => name)

/**
 * One connection's part of a watch, as far as both protocols share it. They report changed values reliably, but not
 * which entries have gone or moved, so each connection begins by comparing a listing with the state.
 */
export class WatchConnection {
  readonly state: WatchState
  readonly isReload: boolean
  isCaughtUp = false
  /** What was read while comparing, so that the server's own report of it is not a second event. */
  private readonly justRead = new Map<string, Entry.Entry>()

  constructor(
    readonly options: CheckedOptions,
    readonly reader: Reader,
    private readonly progress: Progress,
    /** Fails unless the base is still the entry that it was. */
    readonly checkBase: Effect.Effect<unknown, WatchError>
  ) {
    this.state = progress.state
    this.isReload = this.state.serverCookie === undefined
  }

  /** Reports what has been deleted or renamed. Gives the listing. */
  reconcile(list: Effect.Effect<Listing, WatchError>): Effect.Effect<Listing, WatchError> {
    return Effect.gen(this, function* () {
      const { state, progress } = this
      const isBlank = this.isReload && state.entries.size === 0 && progress.uncommitted.length === 0
      const listing: Listing = isBlank ? new Map() : yield* list
      yield* this.replay(listing)
      if (this.isReload) {
        state.emit({ _tag: "ReloadStarted", reason: progress.reloadReason })
        progress.reloadReason = "interrupted"
        this.justRead.clear()
      }
      state.removeAll([...state.entries.keys()].filter((id) => !listing.has(id)))
      yield* this.flush
      yield* this.fetch([...listing].filter(([id, dn]) => !sameName(state.entries.get(id) ?? dn, dn)))
      return listing
    })
  }

  put({ id, entry }: Identified): void {
    const known = this.justRead.get(id)
    this.justRead.delete(id)
    const isRepeat = known !== undefined && this.state.entries.get(id) === entry.dn && Equal.equals(known, entry)
    if (!isRepeat) this.state.put(id, entry)
  }

  /** Ends the catching up, and frees the listing. What is listed and still unknown came into the search with a parent. */
  finish(listing: Listing, serverCookie: Uint8Array | undefined): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { state } = this
      yield* this.fetch([...listing].filter(([id]) => !state.entries.has(id)))
      yield* this.flush
      listing.clear()
      this.justRead.clear()
      // After the flush, so that no entry carries it: whoever resumes within a reload must get to see its end.
      state.advance(serverCookie)
      if (this.isReload) state.emit({ _tag: "ReloadFinished" })
      state.emit({ _tag: "CaughtUp" })
      this.isCaughtUp = true
      yield* this.flush
    })
  }

  get flush(): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { state } = this
      for (const found of yield* this.reader.read(state.reusedDns)) {
        const dn = found && state.entries.get(found.id)
        if (found && dn !== undefined && sameName(dn, found.entry.dn)) state.put(found.id, found.entry)
      }
      state.reusedDns.clear()
      yield* this.progress.deliver
    })
  }

  /** An entry that is no longer where it was listed is left to the server's report of that change. */
  private fetch(names: Iterable<readonly [string, string]>): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      for (const batch of Arr.chunksOf(parentsFirst(names), batchSize)) {
        for (const found of yield* this.reader.read(batch.map(([, dn]) => dn))) {
          if (found === undefined) continue
          this.put(found)
          this.justRead.set(found.id, found.entry)
        }
        yield* this.flush
      }
    })
  }

  /** Takes the uncommitted steps again, all in one batch, after which the state is right whichever the consumer took. */
  private replay(listing: Listing): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { state, progress } = this
      const found = yield* this.reader.read(new Set(progress.uncommitted.flatMap(([id]) => listing.get(id) ?? [])))
      const current = new Map(found.flatMap((item) => (item ? [[item.id, item.entry]] : [])))
      for (const [id, , to] of progress.uncommitted) {
        const entry = current.get(id)
        if (entry && to !== null) {
          state.put(id, Entry.withDn(entry, to))
          this.justRead.set(id, entry)
        } else {
          state.remove(id)
          if (to !== null) state.remove(id, to)
        }
      }
      progress.uncommitted = []
    })
  }
}

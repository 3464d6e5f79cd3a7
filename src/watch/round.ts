import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as Dn from "../model/Dn.js"
import * as Entry from "../model/Entry.js"
import type { WatchError } from "../services/watch.js"
import { type Ledger, sameName, type Step } from "./ledger.js"
import type { Plan } from "./plan.js"
import type { Identified, Reader } from "./reader.js"

/** The state of a watch that outlives a connection. */
export interface Progress {
  readonly ledger: Ledger
  /** The steps that the consumer of an earlier run may or may not have taken. */
  doubtful: ReadonlyArray<Step>
  reloadReason: "initial" | "demanded" | "interrupted"
  /** Hands the ledger's outbox to the consumer, and waits until it asks for more. */
  readonly deliver: Effect.Effect<void, WatchError>
}

/** Why a round ended without a failure: entries have moved unannounced, or the server refuses its cookie. */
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
 * which entries have gone or moved, so each round begins by comparing a listing with the ledger.
 */
export class Round {
  readonly ledger: Ledger
  readonly isReload: boolean
  isCaughtUp = false
  /** What was read while comparing, so that the server's own report of it is not a second event. */
  private readonly justRead = new Map<string, Entry.Entry>()

  constructor(
    readonly plan: Plan,
    readonly reader: Reader,
    private readonly progress: Progress,
    /** Fails unless the base is still the entry that it was. */
    readonly checkBase: Effect.Effect<unknown, WatchError>
  ) {
    this.ledger = progress.ledger
    this.isReload = this.ledger.token === undefined
  }

  /** Reports what has been deleted or renamed. Gives the listing. */
  reconcile(list: Effect.Effect<Listing, WatchError>): Effect.Effect<Listing, WatchError> {
    return Effect.gen(this, function* () {
      const { ledger, progress } = this
      const isBlank = this.isReload && ledger.entries.size === 0 && progress.doubtful.length === 0
      const listing: Listing = isBlank ? new Map() : yield* list
      yield* this.replay(listing)
      if (this.isReload) {
        ledger.post({ _tag: "ReloadStarted", reason: progress.reloadReason })
        progress.reloadReason = "interrupted"
        this.justRead.clear()
      }
      ledger.removeAll([...ledger.entries.keys()].filter((id) => !listing.has(id)))
      yield* this.flush
      yield* this.fetch([...listing].filter(([id, dn]) => !sameName(ledger.entries.get(id) ?? dn, dn)))
      return listing
    })
  }

  put({ id, entry }: Identified): void {
    const known = this.justRead.get(id)
    this.justRead.delete(id)
    const isRepeat = known !== undefined && this.ledger.entries.get(id) === entry.dn && Equal.equals(known, entry)
    if (!isRepeat) this.ledger.put(id, entry)
  }

  /** Ends the catching up, and frees the listing. What is listed and still unknown came into the search with a parent. */
  finish(listing: Listing, token: Uint8Array | undefined): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { ledger } = this
      yield* this.fetch([...listing].filter(([id]) => !ledger.entries.has(id)))
      yield* this.flush
      listing.clear()
      this.justRead.clear()
      // After the flush, so that no entry carries it: whoever resumes within a reload must get to see its end.
      ledger.advance(token)
      if (this.isReload) ledger.post({ _tag: "ReloadFinished" })
      ledger.post({ _tag: "CaughtUp" })
      this.isCaughtUp = true
      yield* this.flush
    })
  }

  get flush(): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { ledger } = this
      for (const found of yield* this.reader.read(ledger.contested)) {
        const dn = found && ledger.entries.get(found.id)
        if (found && dn !== undefined && sameName(dn, found.entry.dn)) ledger.put(found.id, found.entry)
      }
      ledger.contested.clear()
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

  /** Takes the doubtful steps again, all in one batch, after which the ledger is right whichever the consumer took. */
  private replay(listing: Listing): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { ledger, progress } = this
      const found = yield* this.reader.read(new Set(progress.doubtful.flatMap(([id]) => listing.get(id) ?? [])))
      const current = new Map(found.flatMap((item) => (item ? [[item.id, item.entry]] : [])))
      for (const [id, , to] of progress.doubtful) {
        const entry = current.get(id)
        if (entry && to !== null) {
          ledger.put(id, Entry.withDn(entry, to))
          this.justRead.set(id, entry)
        } else {
          ledger.remove(id)
          if (to !== null) ledger.remove(id, to)
        }
      }
      progress.doubtful = []
    })
  }
}

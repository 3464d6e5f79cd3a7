// Follows Active Directory. DirSync covers a whole naming context and gives only the attributes that changed, so it
// serves to learn which entries to read again.
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as Dn from "../model/Dn.js"
import * as Entry from "../model/Entry.js"
import type { WatchError } from "../services/watch.js"
import { rootDse } from "../client/operations/rootDse.js"
import { onLiveClock } from "../client/liveClock.js"
import { attributesOf, DirSyncSearch, isTombstone } from "./dirSyncSearch.js"
import type { Identified } from "./reader.js"
import type { Ending, Listing, WatchConnection } from "./connection.js"
import { hasDepth, SubtreeMoves } from "./subtreeMoves.js"

const batchSize = 500

/** A listing in search of deletes is followed by a pause this many times as long, to spare the server. */
const restFactor = 20

/** How Windows and Samba answer a cookie that they cannot use. */
const refusals: ReadonlyArray<WatchError["_tag"]> = [
  "UnavailableCriticalExtension",
  "UnwillingToPerform",
  "ProtocolError",
  "SyncRefreshRequired"
]

class DirSync {
  private readonly subtrees = new SubtreeMoves()
  private readonly dirSync: DirSyncSearch
  private readonly contextsBelow: ReadonlyArray<string>
  private readonly filtersByGroup: boolean
  private isStale = false
  private hasPolled = false
  private lastListing: { readonly usn: string | undefined; readonly restUntil: number } | undefined

  constructor(
    private readonly connection: WatchConnection,
    private readonly base: string,
    contexts: ReadonlyArray<string>
  ) {
    const above = contexts.filter((context) => Dn.isWithin(base, context))
    this.dirSync = new DirSyncSearch(connection.reader, above.sort((a, b) => Dn.depth(b) - Dn.depth(a))[0] ?? base)
    this.contextsBelow = contexts.filter((context) => !above.includes(context) && Dn.isWithin(context, base))
    this.filtersByGroup = attributesOf(connection.options.search.filter).includes("memberof")
  }

  get run(): Effect.Effect<Ending, WatchError> {
    return Effect.gen(this, function* () {
      const { connection } = this
      const { state, reader, options } = connection
      // The first cookie is taken before anything is read, so that no change can fall between the two.
      const start = state.serverCookie ?? (yield* this.dirSync.present)
      const all = hasDepth(options.search)
        ? yield* reader.list({ base: this.base, scope: options.search.scope })
        : undefined
      for (const [id, dn] of all ?? []) this.subtrees.update(id, dn)
      const listing: Listing = yield* connection.reconcile(
        all && !options.isFiltered ? Effect.succeed(all) : reader.list()
      )
      if (connection.isReload) yield* this.load
      else if (!(yield* this.poll)) return "refused"
      yield* connection.finish(listing, connection.isReload ? start : undefined)
      all?.clear()
      while (!this.isStale) {
        yield* onLiveClock(Effect.sleep(options.pollInterval))
        if (!(yield* this.poll)) return "refused"
        if (!this.dirSync.showsDeletes && !this.isStale) yield* this.findDeletes
      }
      return "stale"
    })
  }

  private get load(): Effect.Effect<void, WatchError> {
    const { connection } = this
    return Stream.runForEachChunk(connection.reader.all, (entries) => {
      for (const found of entries) connection.put(found)
      return connection.flush
    })
  }

  /** Delivers the changes since the state's cookie. False if the server refuses that. */
  private get poll(): Effect.Effect<boolean, WatchError> {
    return Effect.gen(this, function* () {
      const { connection } = this
      // To be refused a cookie that has only just been given is a failure, which another reload would not mend.
      const mayReload = !connection.isReload || this.hasPolled
      for (let more = true; more;) {
        const page = yield* Effect.catchIf(
          this.dirSync.changesSince(connection.state.serverCookie),
          ({ _tag }) => mayReload && refusals.includes(_tag),
          () => Effect.succeed(undefined)
        )
        if (page === undefined) return false
        this.hasPolled = true
        if (page.touched.length > 0) yield* this.apply(page.touched)
        connection.state.advance(page.cookie)
        yield* connection.flush
        more = page.more
      }
      return true
    })
  }

  private apply(touched: ReadonlyArray<Identified>): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { connection } = this
      const { state } = connection
      // If the base has moved, every entry would seem to have left.
      yield* connection.checkBase
      const [outside, inside] = Arr.partition(touched, ({ entry }) => this.isInScope(entry))
      if (hasDepth(connection.options.search)) yield* this.noteMoves(inside, outside)
      // The members themselves are not written to, so only a new listing shows who matches now.
      this.isStale ||= this.filtersByGroup && touched.some(({ entry }) => Entry.has(entry, "member"))
      state.removeAll(outside.map(({ id }) => id))
      const ordered = inside.sort((a, b) => Dn.depth(a.entry.dn) - Dn.depth(b.entry.dn))
      yield* this.readAgain(ordered.map(({ id }) => id))
    })
  }

  /** Compares a listing with the state, if the server has been written to since the last one. */
  private get findDeletes(): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { connection, lastListing } = this
      const startedAt = performance.now()
      if (lastListing && startedAt < lastListing.restUntil) return
      const [usn] = Entry.values((yield* rootDse(connection.reader.route)).entry, "highestCommittedUSN")
      if (usn !== undefined && usn === lastListing?.usn) return
      const listing = yield* connection.reader.list()
      this.lastListing = { usn, restUntil: startedAt + (performance.now() - startedAt) * restFactor }
      const missing = [...connection.state.entries].filter(([id]) => !listing.has(id))
      // A listing can overlook an entry that moves meanwhile, so each is asked for once more.
      yield* this.readAgain(missing.sort((a, b) => Dn.depth(b[1]) - Dn.depth(a[1])).map(([id]) => id))
      yield* connection.flush
    })
  }

  private readAgain(ids: ReadonlyArray<string>): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { connection } = this
      for (const [index, batch] of Arr.chunksOf(ids, batchSize).entries()) {
        if (index > 0) yield* connection.flush
        const found = yield* connection.reader.read(batch.map((id) => `<GUID=${id}>`))
        found.forEach((now, at) =>
          now && this.isInScope(now.entry) ? connection.put(now) : connection.state.remove(batch[at])
        )
      }
    })
  }

  private noteMoves(inside: Array<Identified>, outside: Array<Identified>): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { subtrees } = this
      const newcomers = inside.filter(({ id }) => !subtrees.has(id))
      const moved = [
        ...outside.map(({ id, entry }) => subtrees.update(id, undefined) && !isTombstone(entry)),
        ...inside.map(({ id, entry }) => subtrees.update(id, entry.dn))
      ]
      this.isStale ||= moved.includes(true)
      for (const { id } of newcomers) {
        if (this.isStale) return
        const children = yield* this.connection.reader
          .list({ base: `<GUID=${id}>`, scope: "one" })
          .pipe(Effect.catchTag("NoSuchObject", () => Effect.succeed(new Map<string, string>())))
        this.isStale = [...children.keys()].some((child) => !subtrees.has(child))
      }
    })
  }

  private isInScope(entry: Entry.Entry): boolean {
    const { dn } = entry
    if (isTombstone(entry) || !Dn.isWithin(dn, this.base)) return false
    if (this.contextsBelow.some((context) => Dn.isWithin(dn, context))) return false
    const levels = Dn.depth(dn) - Dn.depth(this.base)
    return { base: levels === 0, one: levels === 1, children: levels > 0, sub: true }[
      this.connection.options.search.scope
    ]
  }
}

export const watchByDirSync = (
  connection: WatchConnection,
  base: string,
  namingContexts: ReadonlyArray<string>
): Effect.Effect<Ending, WatchError> => new DirSync(connection, base, namingContexts).run

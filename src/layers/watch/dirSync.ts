// Follows Active Directory. DirSync covers a whole naming context and gives only the attributes that changed, so it
// serves to learn which entries to read again.
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { describeCause } from "../../errors/attempt.js"
import { ProtocolViolation } from "../../errors/transport.js"
import { WatchUnsupported } from "../../errors/watch.js"
import { typeKey } from "../../model/attribute.js"
import * as Dn from "../../model/Dn.js"
import * as Entry from "../../model/Entry.js"
import type { Filter } from "../../model/filter/node.js"
import type { SearchFields } from "../../protocol/requests.js"
import { dirSyncRequest, readDirSyncResult } from "../../protocol/sync.js"
import type { WatchError } from "../../services/watch.js"
import { search } from "../connection/search.js"
import { onLiveClock } from "../liveClock.js"
import type { Identified } from "./reader.js"
import type { Ending, Listing, Round } from "./round.js"
import { hasDepth, Shape } from "./shape.js"

interface Page {
  readonly touched: ReadonlyArray<Identified>
  readonly more: boolean
  readonly token: Uint8Array
}

const batchSize = 500

/** Between them these change with every add, rename and delete. */
const structural = ["name", "isDeleted"]

/** How Windows and Samba answer a cookie that they cannot use. */
const refusals: ReadonlyArray<WatchError["_tag"]> = [
  "UnavailableCriticalExtension",
  "UnwillingToPerform",
  "ProtocolError",
  "SyncRefreshRequired"
]

/** A match that names no attribute can depend on any. */
const attributesOf = (filter: Filter): Array<string> => {
  if ("filters" in filter) return filter.filters.flatMap(attributesOf)
  return filter._tag === "Not" ? attributesOf(filter.filter) : [typeKey(filter.attribute ?? "*")]
}

/** The attributes whose change can matter, where none means all. `memberOf` changes by a write to `member`. */
const triggersOf = ({ attributes, filter }: SearchFields): ReadonlyArray<string> => {
  const names = [...attributes.filter((name) => name !== "1.1").map(typeKey), ...attributesOf(filter)]
  if (attributes.length === 0 || names.some((name) => /^[*+@]|^anr$/.test(name))) return []
  return [...new Set([...structural, ...names.map((name) => (name === "memberof" ? "member" : name))])]
}

class Poller {
  private readonly shape = new Shape()
  private readonly context: string
  private readonly contextsBelow: ReadonlyArray<string>
  private readonly filtersByGroup: boolean
  private isStale = false
  private hasPolled = false

  constructor(
    private readonly round: Round,
    private readonly base: string,
    contexts: ReadonlyArray<string>
  ) {
    const above = contexts.filter((context) => Dn.isWithin(base, context))
    this.context = above.sort((a, b) => Dn.depth(b) - Dn.depth(a))[0] ?? base
    this.contextsBelow = contexts.filter((context) => !above.includes(context) && Dn.isWithin(context, base))
    this.filtersByGroup = attributesOf(round.plan.search.filter).includes("memberof")
  }

  get run(): Effect.Effect<Ending, WatchError> {
    return Effect.gen(this, function* () {
      const { round } = this
      const { ledger, reader, plan } = round
      // The first cookie is taken before anything is read, so that no change can fall between the two.
      const start = ledger.token ?? (yield* this.present)
      const all = hasDepth(plan.search) ? yield* reader.list({ base: this.base, scope: plan.search.scope }) : undefined
      for (const [id, dn] of all ?? []) this.shape.update(id, dn)
      const listing: Listing = yield* round.reconcile(all && !plan.isFiltered ? Effect.succeed(all) : reader.list())
      if (round.isReload) yield* this.load
      else if (!(yield* this.poll)) return "refused"
      yield* round.finish(listing, round.isReload ? start : undefined)
      while (!this.isStale) {
        yield* onLiveClock(Effect.sleep(plan.pollInterval))
        if (!(yield* this.poll)) return "refused"
      }
      return "stale"
    })
  }

  private page(token: Uint8Array | undefined, attributes: ReadonlyArray<string>): Effect.Effect<Page, WatchError> {
    return Effect.gen(this, function* () {
      const { reader, plan } = this.round
      const { entries, controls } = yield* search(reader.route, {
        base: this.context,
        attributes: attributes.length === 0 ? undefined : attributes,
        controls: [dirSyncRequest(token)]
      }).pipe(
        Effect.catchTag("InsufficientAccessRights", () => {
          const reason = `the bound identity needs the right "Replicating Directory Changes" on "${this.context}"`
          return new WatchUnsupported({ base: plan.search.base, reason })
        })
      )
      const result = yield* Effect.try({
        try: () => readDirSyncResult(controls),
        catch: (cause) => new ProtocolViolation({ operation: "search", dn: this.context, reason: describeCause(cause) })
      })
      return { ...result, touched: yield* reader.identify(entries) }
    })
  }

  /** A cookie for this moment. */
  private get present(): Effect.Effect<Uint8Array, WatchError> {
    return Effect.gen(this, function* () {
      let page = yield* this.page(undefined, structural)
      while (page.more) page = yield* this.page(page.token, structural)
      return page.token
    })
  }

  private get load(): Effect.Effect<void, WatchError> {
    const { round } = this
    return Stream.runForEachChunk(round.reader.all, (entries) => {
      for (const found of entries) round.put(found)
      return round.flush
    })
  }

  /** Delivers the changes since the ledger's cookie. False if the server refuses that. */
  private get poll(): Effect.Effect<boolean, WatchError> {
    return Effect.gen(this, function* () {
      const { round } = this
      // To be refused a cookie that has only just been given is a failure, which another reload would not mend.
      const mayReload = !round.isReload || this.hasPolled
      for (let more = true; more;) {
        const page = yield* Effect.catchIf(
          this.page(round.ledger.token, triggersOf(round.plan.search)),
          ({ _tag }) => mayReload && refusals.includes(_tag),
          () => Effect.succeed(undefined)
        )
        if (page === undefined) return false
        this.hasPolled = true
        if (page.touched.length > 0) yield* this.apply(page.touched)
        round.ledger.advance(page.token)
        yield* round.flush
        more = page.more
      }
      return true
    })
  }

  private apply(touched: ReadonlyArray<Identified>): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { round } = this
      const { ledger, reader } = round
      // If the base has moved, every entry would seem to have left.
      yield* round.checkBase
      const [outside, inside] = Arr.partition(touched, ({ entry }) => this.isInScope(entry))
      if (hasDepth(round.plan.search)) yield* this.noteMoves(inside, outside)
      // The members themselves are not written to, so only a new listing shows who matches now.
      this.isStale ||= this.filtersByGroup && touched.some(({ entry }) => Entry.has(entry, "member"))
      ledger.removeAll(outside.map(({ id }) => id))
      const ordered = inside.sort((a, b) => Dn.depth(a.entry.dn) - Dn.depth(b.entry.dn))
      for (const [index, batch] of Arr.chunksOf(ordered, batchSize).entries()) {
        if (index > 0) yield* round.flush
        const found = yield* reader.read(batch.map(({ id }) => `<GUID=${id}>`))
        found.forEach((now, at) => (now && this.isInScope(now.entry) ? round.put(now) : ledger.remove(batch[at].id)))
      }
    })
  }

  private noteMoves(inside: Array<Identified>, outside: Array<Identified>): Effect.Effect<void, WatchError> {
    return Effect.gen(this, function* () {
      const { shape } = this
      const newcomers = inside.filter(({ id }) => !shape.has(id))
      const moved = [
        ...outside.map(({ id, entry }) => shape.update(id, undefined) && !isTombstone(entry)),
        ...inside.map(({ id, entry }) => shape.update(id, entry.dn))
      ]
      this.isStale ||= moved.includes(true)
      for (const { id } of newcomers) {
        if (this.isStale) return
        const children = yield* this.round.reader
          .list({ base: `<GUID=${id}>`, scope: "one" })
          .pipe(Effect.catchTag("NoSuchObject", () => Effect.succeed(new Map<string, string>())))
        this.isStale = [...children.keys()].some((child) => !shape.has(child))
      }
    })
  }

  private isInScope(entry: Entry.Entry): boolean {
    const { dn } = entry
    if (isTombstone(entry) || !Dn.isWithin(dn, this.base)) return false
    if (this.contextsBelow.some((context) => Dn.isWithin(dn, context))) return false
    const levels = Dn.depth(dn) - Dn.depth(this.base)
    return { base: levels === 0, one: levels === 1, children: levels > 0, sub: true }[this.round.plan.search.scope]
  }
}

const isTombstone = (entry: Entry.Entry): boolean => Entry.values(entry, "isDeleted")[0] === "TRUE"

export const followDirSync = (
  round: Round,
  base: string,
  namingContexts: ReadonlyArray<string>
): Effect.Effect<Ending, WatchError> => new Poller(round, base, namingContexts).run

// The ordinary searches of a watch, which tell each entry's id.
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { guidFromBytes } from "../ad/identifiers.js"
import { WatchUnsupported } from "../errors/watch.js"
import { sameName } from "../model/attribute.js"
import * as Entry from "../model/Entry.js"
import { EntryValue } from "../model/entryValue.js"
import { detached } from "../model/value.js"
import type { SearchFields } from "../protocol/requests.js"
import { formatUuid } from "../protocol/sync.js"
import type { SearchError } from "../services/errors.js"
import type { SearchOptions } from "../services/requests.js"
import type { Route } from "../client/route.js"
import { search } from "../client/operations/search.js"
import { searchStream } from "../client/operations/searchStream.js"
import type { Origin } from "./cookie.js"

export type ReadFailure = SearchError | WatchUnsupported

export interface Identified {
  readonly id: string
  readonly entry: Entry.Entry
}

/** How a kind of server names its entries. */
interface Naming {
  readonly attributes: ReadonlyArray<string>
  /** The selector that includes those attributes. */
  readonly wildcard: string
  readonly idOf: (entry: Entry.Entry) => string | undefined
}

const namings: Record<Origin["protocol"], Naming> = {
  rfc4533: {
    // 389 Directory Server has both, and its sync messages carry the first.
    attributes: ["nsUniqueId", "entryUUID"],
    wildcard: "+",
    idOf: (entry) => {
      const text = Entry.values(entry, "nsUniqueId")[0] ?? Entry.values(entry, "entryUUID")[0] ?? ""
      const bytes = Buffer.from(text.replaceAll("-", ""), "hex")
      return bytes.length === 16 ? formatUuid(bytes) : undefined
    }
  },
  dirsync: {
    attributes: ["objectGUID"],
    wildcard: "*",
    idOf: (entry) => {
      const [bytes] = Entry.bytes(entry, "objectGUID")
      return bytes && guidFromBytes(bytes)
    }
  }
}

const readsInFlight = 16

/** The ordinary searches of a watch. */
export class Reader {
  private readonly naming: Naming
  /** The naming attributes that the caller did not ask for. */
  private readonly extras: ReadonlyArray<string>
  private readonly attributes: ReadonlyArray<string>

  constructor(
    readonly route: Route,
    readonly search: SearchFields,
    protocol: Origin["protocol"]
  ) {
    const naming = (this.naming = namings[protocol])
    const asked = search.attributes.length === 0 ? ["*"] : search.attributes.filter((name) => name !== "1.1")
    this.extras = naming.attributes.filter(
      (id) => !asked.some((name) => name === naming.wildcard || sameName(name, id))
    )
    this.attributes = [...asked, ...this.extras]
  }

  /** The base's DN as the server spells it, and its id, which is empty if the entry is hidden. */
  get base(): Effect.Effect<{ readonly id: string; readonly dn: string }, SearchError> {
    const { base } = this.search
    return Effect.map(
      search(this.route, { base, scope: "base", attributes: this.naming.attributes }),
      ({ entries: [entry] }) => ({ id: (entry && this.naming.idOf(entry)) ?? "", dn: entry?.dn ?? base })
    )
  }

  /** Every watched entry. */
  get all(): Stream.Stream<Identified, ReadFailure> {
    return this.stream({ ...this.selection, attributes: this.attributes })
  }

  private get selection(): SearchOptions {
    const { base, scope, filter } = this.search
    return { base, scope, filter }
  }

  /** The DN of each id: of the watched entries, unless told otherwise. */
  list(selection: SearchOptions = this.selection): Effect.Effect<Map<string, string>, ReadFailure> {
    return Effect.suspend(() =>
      Stream.runFold(
        this.stream({ ...selection, attributes: this.naming.attributes }),
        new Map<string, string>(),
        (names, { id, entry }) => names.set(id, detached(entry.dn))
      )
    )
  }

  /** For each name the entry that is there now, if there is one and it matches the filter. */
  read(names: Iterable<string>): Effect.Effect<Array<Identified | undefined>, ReadFailure> {
    const { filter } = this.search
    const readOne = (base: string): Effect.Effect<Identified | undefined, ReadFailure> =>
      search(this.route, { base, scope: "base", filter, attributes: this.attributes }).pipe(
        // A large group that changes between two of its slices has to be read again.
        Effect.retry({ times: 3, while: ({ _tag }) => _tag === "ProtocolViolation" }),
        Effect.flatMap(({ entries }) => Effect.map(this.identify(entries), ([found]): Identified | undefined => found)),
        Effect.catchTag("NoSuchObject", () => Effect.succeed(undefined))
      )
    return Effect.forEach(names, readOne, { concurrency: readsInFlight })
  }

  identify(entries: Iterable<Entry.Entry>): Effect.Effect<Array<Identified>, WatchUnsupported> {
    const found: Array<Identified> = []
    for (const entry of entries) {
      const id = this.naming.idOf(entry)
      if (id === undefined) {
        const reason = `the bound identity must be allowed to read ${this.naming.attributes.at(-1)} of "${entry.dn}"`
        return Effect.fail(new WatchUnsupported({ base: this.search.base, reason }))
      }
      const own = entry.attributes.filter(({ name }) => !this.extras.some((extra) => sameName(name, extra)))
      found.push({ id, entry: new EntryValue(entry.dn, own, "server") })
    }
    return Effect.succeed(found)
  }

  private stream(options: SearchOptions): Stream.Stream<Identified, ReadFailure> {
    return searchStream(this.route, options).pipe(
      Stream.chunks,
      Stream.mapConcatEffect((entries) => this.identify(entries))
    )
  }
}

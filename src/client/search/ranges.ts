import * as Effect from "effect/Effect"
import { ProtocolViolation } from "../../errors/transport.js"
import { type Attribute, mergeAttributes, sameName } from "../../model/attribute.js"
import { type Entry, EntryValue } from "../../model/entryValue.js"
import { Oid } from "../../model/oids.js"
import type { Endpoint } from "../../protocol/url.js"
import type { SearchError } from "../../services/errors.js"
import { everything, type Query } from "./query.js"

type Read = (query: Query) => Effect.Effect<ReadonlyArray<Entry>, SearchError>

interface Slice extends Attribute {
  readonly first: number
  /** Undefined in the last slice. */
  readonly last: number | undefined
}

const rangeOption = /;range=(\d+)-(\d+|\*)/i

/** Active Directory sends a long attribute in slices, named as `member;range=0-1499`. */
const toSlice = ({ name, values }: Attribute): Slice | undefined => {
  const range = rangeOption.exec(name)
  if (!range) return undefined
  const [option, first, last] = range
  return { name: name.replace(option, ""), values, first: Number(first), last: last === "*" ? undefined : Number(last) }
}

const isSliced = (entry: Entry): boolean => entry.attributes.some(({ name }) => name.includes("="))

const listControls: ReadonlyArray<string> = [Oid.paging, Oid.sort, Oid.virtualListView, Oid.dirSync, Oid.syncRequest]

const sliceQuery = ({ fields, options }: Query, server: Endpoint | undefined, base: string, name: string): Query => ({
  fields: { ...fields, base, scope: "base", filter: everything, sizeLimit: 0, attributes: [name] },
  options: { ...options, controls: options.controls.filter(({ oid }) => !listControls.includes(oid)) },
  pageSize: 0,
  lease: "none",
  // Two servers need not keep the values in one order.
  prefer: server,
  onReference: undefined
})

/** Fetches the rest of each sliced attribute and merges it under its plain name, unless the caller asked for a range. */
export const completeRanges = (
  entries: ReadonlyArray<Entry>,
  query: Query,
  server: Endpoint | undefined,
  read: Read
): Effect.Effect<ReadonlyArray<Entry>, SearchError> => {
  if (!entries.some(isSliced)) return Effect.succeed(entries)
  const askedFor = query.fields.attributes.flatMap((name) => toSlice({ name, values: [] })?.name ?? [])

  const wholeAttribute = (dn: string, attribute: Attribute): Effect.Effect<Attribute, SearchError> =>
    Effect.gen(function* () {
      const start = toSlice(attribute)
      if (start === undefined || askedFor.some((name) => sameName(name, start.name))) return attribute
      const slices = [start]
      for (let { last } = start; last !== undefined && !query.fields.typesOnly;) {
        const [entry] = yield* read(sliceQuery(query, server, dn, `${start.name};range=${last + 1}-*`))
        const slice = entry?.attributes.map(toSlice).find((found) => found && sameName(found.name, start.name))
        if (slice?.first !== last + 1 || (slice.last ?? Infinity) < slice.first) {
          const reason = `the values of ${start.name} do not go on at ${last + 1}; the entry may have just changed`
          return yield* new ProtocolViolation({ operation: "search", dn, reason })
        }
        slices.push(slice)
        last = slice.last
      }
      return { name: start.name, values: slices.flatMap(({ values }) => values) }
    })

  const wholeEntry = ({ dn, attributes }: Entry): Effect.Effect<Entry, SearchError> =>
    Effect.map(
      Effect.forEach(attributes, (attribute) => wholeAttribute(dn, attribute)),
      (whole) => new EntryValue(dn, mergeAttributes(whole), "server")
    )

  return Effect.forEach(entries, (entry) => (isSliced(entry) ? wholeEntry(entry) : Effect.succeed(entry)))
}

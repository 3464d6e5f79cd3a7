// Looks for many values with one filter, and then tells which entry was found for which.
import * as Effect from "effect/Effect"
import type { Entry } from "../model/entryValue.js"
import * as Filter from "../model/Filter.js"
import { assertionFault } from "../model/filter/input.js"
import { type Value, valueKey } from "../model/value.js"
import type { DirectorySchema } from "../schema/DirectorySchema.js"
import type { SchemaError, SearchError } from "../services/errors.js"
import type { SearchOptions } from "../services/requests.js"
import { addTo, type Answers, anyOf, type Entries, inFilters, type Join, mayJoin } from "./join.js"
import { outline, type Search, unlessRefused } from "./join.js"
import { type KeyAttribute, keyAttribute } from "./keyAttribute.js"

type Keys = ReadonlyArray<Value>

/** The entries that match any of the keys. */
type Find = (keys: Keys, attributes: SearchOptions["attributes"]) => Effect.Effect<Entries, SearchError>

interface Candidate {
  readonly key: Value
  holders: Array<Entry> | undefined
  isSure: boolean
}

/** Says whether any of the entry's values is like a key. */
const noteHolder = (attribute: KeyAttribute, alike: Map<string, Array<Candidate>>, entry: Entry): boolean => {
  const selected = attribute.asSelected(entry)
  let isLikeAny = false
  entry.attributes.forEach((held) => {
    if (!attribute.is(held)) return
    held.values.forEach((value) =>
      alike.get(outline(value))?.forEach((candidate) => {
        const { holders, key } = candidate
        const isSame = value === key || attribute.identity(value) === attribute.identity(key)
        isLikeAny = true
        if (!isSame || held.name.includes(";")) candidate.isSure = false
        else if (holders === undefined) candidate.holders = [selected]
        else if (holders.at(-1) !== selected) holders.push(selected)
      })
    )
  })
  return isLikeAny
}

/**
 * Answers each key that entries plainly hold, unless another value is so like it that it may match too. An entry that
 * shows no reason for being found could belong to any key, so then none is answered.
 */
const answerByValues = (attribute: KeyAttribute, keys: Keys, entries: Entries, answers: Answers): void => {
  const candidates = keys.map((key): Candidate => ({ key, holders: undefined, isSure: true }))
  const alike = new Map<string, Array<Candidate>>()
  candidates.forEach((candidate) => addTo(alike, outline(candidate.key), candidate))
  if (!entries.every((entry) => noteHolder(attribute, alike, entry))) return
  candidates.forEach(({ holders, isSure, key }) => isSure && holders && answers.set(valueKey(key), holders))
}

/**
 * Has the server tell, with no need to read or compare a value. The keys are laid out in a square, and each row and each
 * column is one search: an entry that is found by one row, or by one column, matches the keys where they cross.
 */
const answerByGrid = (
  find: Find,
  attributes: SearchOptions["attributes"],
  keys: Keys,
  answers: Answers
): Effect.Effect<void, SearchError> =>
  Effect.gen(function* () {
    const width = Math.ceil(Math.sqrt(keys.length))
    const rowOf = (at: number): number => Math.floor(at / width)
    const columnOf = (at: number): number => at % width
    const searchEach = (
      count: number,
      lineOf: typeof rowOf,
      isAsked: typeof isInFoundRow,
      selection: typeof attributes
    ) =>
      Effect.forEach(
        Array.from({ length: count }, (_, line) => keys.filter((_, at) => lineOf(at) === line && isAsked(at))),
        (line) => (line.length === 0 ? Effect.succeed([]) : find(line, selection)),
        { concurrency: 4 }
      )
    const isInFoundRow = (at: number): boolean => rows[rowOf(at)].length > 0
    const rows: Array<Entries> = yield* searchEach(rowOf(keys.length - 1) + 1, rowOf, () => true, attributes)
    const columns: Array<Entries> = yield* searchEach(width, columnOf, isInFoundRow, [])

    const linesOf = (lines: Array<Entries>): Map<string, Array<number>> => {
      const byDn = new Map<string, Array<number>>()
      lines.forEach((entries, line) => entries.forEach(({ dn }) => addTo(byDn, dn, line)))
      return byDn
    }
    const [inRows, inColumns] = [linesOf(rows), linesOf(columns)]
    // They disagree if an entry has changed meanwhile.
    if (inRows.size !== inColumns.size || [...inRows.keys()].some((dn) => !inColumns.has(dn))) return
    keys.forEach((key, at) => {
      const crossing = rows[rowOf(at)].filter(({ dn }) => inColumns.get(dn)!.includes(columnOf(at)))
      const isSure = crossing.every(({ dn }) => inRows.get(dn)!.length === 1 || inColumns.get(dn)!.length === 1)
      if (isSure) answers.set(valueKey(key), crossing)
    })
  })

/** With fewer keys, the rows and columns are hardly fewer than the keys. */
const fewestForGrid = 9

/** Any other may be refused, here or by the server, and would take the rest of its filter along. */
const isFit = (value: Value): boolean => assertionFault(value) === undefined && value.length > 0

export const withKey = (key: Filter.Filter, filter: Filter.Filter | undefined): Filter.Filter =>
  filter === undefined ? key : Filter.and(key, filter)

/** Answers values as a search for `(name=value)` and the options' filter would. */
export const joinByValue =
  (
    search: Search,
    schema: Effect.Effect<DirectorySchema, SchemaError>,
    name: string,
    options: SearchOptions & { readonly filter: Filter.Filter | undefined }
  ): Join<Value> =>
  (values) =>
    Effect.gen(function* () {
      const answers: Answers = new Map()
      if (!mayJoin(options)) return answers
      const fit = values.filter(isFit)
      if (fit.length === 0) return answers
      const known = options.typesOnly ? undefined : yield* unlessRefused(schema)
      const attribute = known && keyAttribute(known, name, options.attributes)

      const find: Find = (keys, attributes) => {
        const filter = withKey(anyOf(keys.map((key) => Filter.equal(name, key))), options.filter)
        return Effect.map(search({ ...options, filter, attributes }), ({ entries }) => entries)
      }
      const answerNone = (keys: Keys): void => keys.forEach((key) => answers.set(valueKey(key), []))

      if (attribute) {
        yield* inFilters([fit], (keys) =>
          Effect.map(find(keys, attribute.attributes), (entries) =>
            entries.length === 0 ? answerNone(keys) : answerByValues(attribute, keys, entries, answers)
          )
        )
      }
      // Most of those that are left are missing, which one search shows.
      const left = fit.filter((key) => !answers.has(valueKey(key)))
      yield* inFilters([left], (keys) =>
        Effect.flatMap(find(keys, []), (entries) => {
          if (entries.length === 0) return Effect.succeed(answerNone(keys))
          return keys.length < fewestForGrid ? Effect.void : answerByGrid(find, options.attributes, keys, answers)
        })
      )
      return answers
    })

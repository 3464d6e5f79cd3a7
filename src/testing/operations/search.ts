import type { Attribute } from "../../model/attribute.js"
import { parentKey } from "../../model/dnKey.js"
import type { SearchFields } from "../../protocol/requests.js"
import { contentOf } from "../../schema/content.js"
import { compileFilter, type View } from "../matching/filter.js"
import { covers, type Description, type Name, type Vocabulary } from "../matching/vocabulary.js"
import { unsupported } from "../refusal.js"
import { hasClass } from "../store/conformance.js"
import { requireName } from "../store/directory.js"
import { type Caller, viewer } from "./caller.js"
import { checkAssertion } from "./controls.js"
import { publishedEntry } from "./published.js"

/** An entry as it is sent. */
export interface Found {
  readonly dn: string
  readonly attributes: ReadonlyArray<Attribute>
}

export interface Findings {
  readonly entries: ReadonlyArray<Found>
  /** Whether more matched than the size limit. */
  readonly truncated: boolean
}

const attributesOfClass = ({ schema }: Vocabulary, name: string): Iterable<string> => {
  if (schema === undefined) throw unsupported(`the selector @${name} without a schema`)
  return contentOf(schema, [name]).allowed.values()
}

const selector = (vocabulary: Vocabulary, asked: ReadonlyArray<string>): ((held: Description) => boolean) => {
  const named = asked
    .flatMap((name) => (name.startsWith("@") ? [...attributesOfClass(vocabulary, name.slice(1))] : name))
    .flatMap((name) => vocabulary.describe(name) ?? [])
  const allUser = asked.length === 0 || asked.includes("*")
  const allOperational = asked.includes("+")
  return (held) => (held.type.operational ? allOperational : allUser) || named.some((name) => covers(name, held))
}

const inScope = (caller: Caller, base: Name, { scope, derefAliases }: SearchFields): Array<View> => {
  const { directory } = caller
  const published = base.key === "" && scope !== "base" ? undefined : publishedEntry(directory, base)
  if (published) return scope === "base" || scope === "sub" ? [published] : []
  const top = directory.tree.require(base.key)
  checkAssertion(caller, top)
  const below = scope === "base" ? [] : directory.tree.subtree(base.key).slice(1)
  const reached = scope === "one" ? below.filter(({ name }) => parentKey(name.key) === base.key) : below
  const followed = { never: [], find: [top], search: reached, always: [top, ...reached] }[derefAliases]
  if (followed.some((entry) => hasClass(entry, "alias"))) throw unsupported("following aliases")
  return (scope === "base" || scope === "sub" ? [top, ...reached] : reached).map(viewer(caller))
}

export const search = (caller: Caller, fields: SearchFields): Findings => {
  const { vocabulary } = caller.directory
  const base = requireName(vocabulary, fields.base)
  const test = compileFilter(vocabulary, fields.filter)
  const isSelected = selector(vocabulary, fields.attributes)
  const matches = inScope(caller, base, fields).filter((entry) => test(entry) === true)
  const entries = matches.slice(0, fields.sizeLimit || undefined).map(({ name, attributes, hides }) => ({
    dn: name.text,
    attributes: attributes(true)
      .filter(({ description }) => isSelected(description) && !hides(description.type))
      .map(({ description, values }) => ({
        name: description.name,
        values: fields.typesOnly ? [] : [...values.values()]
      }))
  }))
  return { entries, truncated: entries.length < matches.length }
}

// An empty `and` is true and an empty `or` is false (RFC 4526), but 389 DS and others refuse both, so neither is sent.
import { foldFilter } from "./fold.js"
import type { Filter, Group, Not } from "./node.js"
import { makeFilter } from "./value.js"

const present = (attribute: string): Filter => makeFilter({ _tag: "Present", attribute })
const absent = (attribute: string): Filter => makeFilter({ _tag: "Not", filter: present(attribute) })

/**
 * A hidden objectClass counts as absent on Active Directory, and as undefined on OpenLDAP. There the last part holds:
 * `entry` is a name in access rules that no entry has, and whoever may see an entry may test for it.
 */
const always = (): Filter =>
  makeFilter({ _tag: "Or", filters: [present("objectClass"), absent("objectClass"), absent("entry")] })

/** True for no one, whatever they may read. */
const never = (): Filter => makeFilter({ _tag: "And", filters: [present("objectClass"), absent("objectClass")] })

type Reduced = Filter | boolean

const reduce = (filter: Group | Not, parts: ReadonlyArray<Reduced>): Reduced => {
  if (filter._tag === "Not") {
    const [part] = parts
    if (typeof part === "boolean") return !part
    return part === filter.filter ? filter : makeFilter({ _tag: "Not", filter: part })
  }
  if (parts.length > 0 && parts.every((part, index) => part === filter.filters[index])) return filter
  const decisive = filter._tag === "Or"
  if (parts.includes(decisive)) return decisive
  const filters = parts.filter((part) => typeof part !== "boolean")
  return filters.length === 0 ? !decisive : makeFilter({ _tag: filter._tag, filters })
}

const hasEmptyGroup = (filter: Filter): boolean => {
  if (filter._tag === "Not") return hasEmptyGroup(filter.filter)
  return (
    (filter._tag === "And" || filter._tag === "Or") &&
    (filter.filters.length === 0 || filter.filters.some(hasEmptyGroup))
  )
}

/** The same filter with no empty group. It asks about objectClass only if nothing else is left of it. */
export const withoutEmptyGroups = (filter: Filter): Filter => {
  if (!hasEmptyGroup(filter)) return filter
  const reduced = foldFilter<Reduced>(filter, (item) => item, reduce)
  return typeof reduced !== "boolean" ? reduced : reduced ? always() : never()
}

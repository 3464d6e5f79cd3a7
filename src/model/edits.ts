import { type Attribute, findAttribute, type Modification } from "./attribute.js"
import { dnKey, shortName } from "./dnKey.js"
import { type Rdn, type RdnPart, readDn } from "./dnSyntax.js"
import { redactedLike } from "./redactedValues.js"
import { foldText, isInteger, type Value, valueKey } from "./value.js"

export const looseKey = (value: Value): string =>
  typeof value !== "string" ? valueKey(value) : value.includes("=") ? dnKey(value) : foldText(value)

const withValues = (held: ReadonlyArray<Value>, added: ReadonlyArray<Value>): ReadonlyArray<Value> => {
  if (added.length === 1 && typeof added[0] === "string") return held.includes(added[0]) ? held : held.concat(added)
  const fresh = new Map(added.map((value) => [valueKey(value), value]))
  for (const value of held) fresh.delete(valueKey(value))
  return held.concat([...fresh.values()])
}

/** A value that is not held as spelled is looked for as most matching rules would, ignoring case and blanks. */
const withoutValues = (held: ReadonlyArray<Value>, removed: ReadonlyArray<Value>): ReadonlyArray<Value> => {
  const unmatched = new Map(removed.map((value) => [valueKey(value), value]))
  const kept = held.filter((value) => !unmatched.delete(valueKey(value)))
  if (unmatched.size === 0) return kept
  const loose = new Set([...unmatched.values()].map(looseKey))
  return kept.filter((value) => !loose.has(looseKey(value)))
}

export const editedValues = (held: ReadonlyArray<Value>, { operation, values }: Modification): ReadonlyArray<Value> => {
  switch (operation) {
    case "add":
      return redactedLike(withValues(held, values), held, values)
    case "delete":
      return values.length === 0 ? [] : redactedLike(withoutValues(held, values), held)
    case "replace":
      return values
    case "increment": {
      const [step] = values
      return held.map((value) => (isInteger(value) && isInteger(step) ? String(BigInt(value) + BigInt(step)) : value))
    }
  }
}

/** The attributes as they will be once the server has accepted the modification. */
export const applyEdit = (attributes: ReadonlyArray<Attribute>, edit: Modification): ReadonlyArray<Attribute> => {
  const held = findAttribute(attributes, edit.attribute)
  const values = editedValues(held?.values ?? [], edit)
  if (values.length === 0) return attributes.filter((attribute) => attribute !== held)
  if (held === undefined) return [...attributes, { name: edit.attribute, values }]
  return attributes.map((attribute) => (attribute === held ? { name: held.name, values } : attribute))
}

/** The first level of a DN, or nothing if it is malformed. */
export const rdnOf = (dn: string): Rdn => {
  try {
    return readDn(dn)[0] ?? []
  } catch {
    return []
  }
}

/** The attributes without the values of one RDN, and with those of another. */
export const withRdnValues = (
  attributes: ReadonlyArray<Attribute>,
  dropped: Rdn,
  added: Rdn
): ReadonlyArray<Attribute> => {
  const edit =
    (operation: "add" | "delete") =>
    (held: ReadonlyArray<Attribute>, { attribute, value }: RdnPart): ReadonlyArray<Attribute> => {
      const spelled = held.find(({ name }) => shortName(name) === shortName(attribute))?.name ?? attribute
      return applyEdit(held, { operation, attribute: spelled, values: [value] })
    }
  // The new value may be there already, in another case.
  return added.reduce(edit("add"), [...dropped, ...added].reduce(edit("delete"), attributes))
}

export const renamedAttributes = (
  attributes: ReadonlyArray<Attribute>,
  oldDn: string,
  newRdn: string
): ReadonlyArray<Attribute> => withRdnValues(attributes, rdnOf(oldDn), rdnOf(newRdn))

import type { Definitions, DitContentRule, ObjectClass } from "./definitions.js"
import { find, firstNames, keyOf, lineage } from "./lookup.js"

/** What an entry of some classes can hold. The maps go from an attribute's key to its first name. */
export interface Content {
  /** The classes with all their superclasses. */
  readonly classes: ReadonlyArray<ObjectClass>
  /** The structural classes that are no other's superclass. A valid entry has one. */
  readonly structural: ReadonlyArray<ObjectClass>
  readonly rules: ReadonlyArray<DitContentRule>
  /** What the client has to give. */
  readonly required: ReadonlyMap<string, string>
  readonly allowed: ReadonlyMap<string, string>
  readonly precluded: ReadonlyMap<string, string>
}

export const isActiveDirectory = (schema: Definitions): boolean =>
  find(schema.objectClasses, "top")?.must.some((name) => name.toLowerCase() === "instancetype") ?? false

/** Active Directory publishes these as MUST, and fills them in when an add leaves them out. */
const filledIn = ["instanceType", "nTSecurityDescriptor", "objectCategory", "objectSid", "sAMAccountName", "groupType"]

export const contentOf = (schema: Definitions, names: ReadonlyArray<string>): Content => {
  const activeDirectory = isActiveDirectory(schema)
  const classes = lineage(schema, [...names, "top"])
  const allStructural = classes.filter(({ kind }) => kind === "structural")
  const above = new Set(
    lineage(
      schema,
      allStructural.flatMap(({ superclasses }) => superclasses)
    )
  )
  const leaves = allStructural.filter((objectClass) => !above.has(objectClass))
  // In a cycle every class is above another.
  const structural = leaves.length > 0 ? leaves : allStructural.slice(0, 1)
  // Active Directory's rules stand for auxiliary classes fixed to a class, which its subclasses inherit.
  const rules = (activeDirectory ? classes : structural).flatMap(({ oid }) => find(schema.ditContentRules, oid) ?? [])

  const attributes = (references: ReadonlyArray<string>) => firstNames(schema.attributes, references)
  const sources = [...classes, ...rules]
  const must = sources.flatMap((source) => source.must)
  const required = attributes(must)
  const allowed = attributes([...must, ...sources.flatMap((source) => source.may)])
  const precluded = attributes(rules.flatMap((rule) => rule.not))
  for (const key of precluded.keys()) allowed.delete(key)
  if (activeDirectory) for (const name of filledIn) required.delete(keyOf(schema.attributes, name))
  return { classes, structural, rules, required, allowed, precluded }
}

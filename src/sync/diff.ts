import type { Modification } from "../model/attribute.js"
import { type Value, without } from "../model/value.js"
import { type Content, distinct, valuesIn } from "./content.js"
import type { Rule } from "./rules.js"
import { whyLeftAlone } from "./secrets.js"
import type { Context } from "./tree.js"

/** How one attribute has to change. */
export interface Difference {
  readonly rule: Rule
  readonly removed: ReadonlyArray<Value>
  readonly added: ReadonlyArray<Value>
  readonly modifications: ReadonlyArray<Modification>
}

type Values = ReadonlyArray<Value>

const step = (operation: Modification["operation"], { name }: Rule, values: Values): Modification => ({
  operation,
  attribute: name,
  values
})

/** The delete comes first, so that a value can give way to one that the server takes for the same. */
export const valueByValue = (rule: Rule, removed: Values, added: Values): Difference => ({
  rule,
  removed,
  added,
  modifications: [step("delete", rule, removed), step("add", rule, added)].filter(({ values }) => values.length > 0)
})

const valueDifference = (rule: Rule, held: Values, all: Values): Difference => {
  // Of two spellings of one value, the one that is there may stay.
  const fresh = without(all, held, rule.spelling)
  const wanted = distinct(rule, [...without(all, fresh, rule.spelling), ...fresh])
  const [removed, added] = [without(held, wanted, rule.spelling), without(wanted, held, rule.spelling)]
  const isPiecewise = held.length === 0 || (rule.hasEquality && removed.length < held.length)
  if (isPiecewise || removed.length + added.length === 0) return valueByValue(rule, removed, added)
  return { rule, removed, added, modifications: [step(wanted.length > 0 ? "replace" : "delete", rule, wanted)] }
}

const classDifference = ({ classes, rules }: Context, held: Values, wanted: Values): Difference => {
  const { all } = classes.kindOf(wanted)
  const kept = held.filter((name) => all.has(classes.keyOf(name)))
  const implied = classes.kindOf(kept).all
  const added = wanted.filter((name) => !implied.has(classes.keyOf(name)))
  return valueByValue(
    rules.objectClass,
    held.filter((name) => !kept.includes(name)),
    [...new Map(added.map((name) => [classes.keyOf(name), name])).values()]
  )
}

/** A refused change of class would take the entry's other modifications with it, in every run. */
const whyClassesStay = ({ classes, rules }: Context, held: Values, wanted: Values): string | undefined => {
  const [from, to] = [held, wanted].map((names) => classes.kindOf(names).structural)
  return rules.isActiveDirectory && from && to && from !== to ? `${from} cannot become ${to}` : undefined
}

/** The differences in an entry's managed attributes. `isAbsent` tells a missing secret from a hidden one. */
export const differences = (
  context: Context,
  dn: string,
  held: Content,
  wanted: Content,
  isAbsent: (rule: Rule) => boolean
): Array<Difference> => {
  const { rules, warnings } = context
  const found: Array<Difference> = []
  for (const rule of new Set([...wanted.keys(), ...held.keys()])) {
    if (rule.role !== "managed") continue
    const [has, wants] = [valuesIn(held, rule), valuesIn(wanted, rule)]
    const why =
      rule === rules.objectClass
        ? whyClassesStay(context, has, wants)
        : rule.isSecret && whyLeftAlone(rule, has, wants, isAbsent(rule))
    if (why) warnings.add(`${rule.name} is left as it is, since ${why}`, dn)
    if (why || (wants.length === 0 && (rule.lingers || rule === rules.objectClass))) continue
    found.push(rule === rules.objectClass ? classDifference(context, has, wants) : valueDifference(rule, has, wants))
  }
  return found.filter(({ modifications }) => modifications.length > 0)
}

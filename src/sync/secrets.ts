import * as Effect from "effect/Effect"
import * as Filter from "../model/Filter.js"
import { type Value, valueToText } from "../model/value.js"
import type { SearchError } from "../services/errors.js"
import type { Content } from "./content.js"
import { placesMatching } from "./readTarget.js"
import type { Refusal } from "./refusal.js"
import type { Rule } from "./rules.js"
import type { Context, Node } from "./tree.js"

/**
 * For each secret that the source has and an entry does not show, the places that are sure to lack it: one that is
 * only hidden makes the filter undefined. A compare would tell too, but a password policy counts it as a login.
 */
export const absentSecrets = (
  context: Context,
  held: ReadonlyMap<Node, Content>
): Effect.Effect<ReadonlyMap<Rule, ReadonlySet<string>>, SearchError | Refusal> =>
  Effect.gen(function* () {
    const absences = new Map<Rule, ReadonlySet<string>>()
    // Active Directory takes a hidden attribute for an absent one.
    if (context.rules.isActiveDirectory) return absences
    for (const [{ wish }, content] of held) {
      for (const rule of wish?.content?.keys() ?? []) {
        if (!rule.isSecret || rule.role !== "managed" || content.has(rule) || absences.has(rule)) continue
        absences.set(rule, yield* placesMatching(context, Filter.not(Filter.present(rule.name))))
      }
    }
    return absences
  })

const isHashed = (value: Value): boolean => /^\{[\w.-]+\}/.test(valueToText(value))

/** Why a secret cannot be compared, if it cannot. Writing it all the same would reset it in every run. */
export const whyLeftAlone = (
  rule: Rule,
  held: ReadonlyArray<Value>,
  wanted: ReadonlyArray<Value>,
  isAbsent: boolean
): string | undefined => {
  if (wanted.length === 0) return rule.lingers ? "the source has none and `attributes` does not name it" : undefined
  if (held.length === 0) return isAbsent ? undefined : "the target does not show it"
  return held.every(isHashed) && !wanted.some(isHashed) ? "the target holds a hash and the source none" : undefined
}

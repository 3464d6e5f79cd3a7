import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"
import { InvalidConfig } from "../errors/input.js"
import { isAttributeName } from "../model/attribute.js"
import type { Change } from "../model/Change.js"
import { checkDn } from "../model/checks.js"
import type { Entry } from "../model/Entry.js"
import type * as Filter from "../model/Filter.js"
import type { LdapExpressService } from "../services/LdapExpress.js"

/** What to compare, and how. */
export interface Options<E = never, R = never> {
  /** The entries as they should be, in any order. An Add stands for its entry; any other Change is refused. */
  readonly source: Stream.Stream<Entry | Change, E, R>
  /** The directory to bring in line, at and below its `base`. */
  readonly target: LdapExpressService
  /** Deletes the entries that the source lacks. Without it no entry is deleted. */
  readonly prune?: boolean | undefined
  /** The share of the managed entries that a plan may delete, from 0 to 1. A tenth by default; five always may go. */
  readonly maxDeleteShare?: number | undefined
  /** Moves the source's DNs, also those in values, from under `from` to under `to`: the target's base by default. */
  readonly rebase?: { readonly from: string; readonly to?: string | undefined } | undefined
  /** An attribute that tells entries apart, so that one with a new DN is renamed. Entries without it match by DN. */
  readonly key?: string | undefined
  /** The target's entries that are managed, all by default. The others are neither modified nor deleted. */
  readonly filter?: Filter.Input | undefined
  /** The attributes that are managed: all user attributes by default. */
  readonly attributes?: ReadonlyArray<string> | undefined
  /** Attributes that are not managed. */
  readonly ignoreAttributes?: ReadonlyArray<string> | undefined
  /** Attributes that are written when an entry is added and never after, such as a first password. */
  readonly initialAttributes?: ReadonlyArray<string> | undefined
}

/** The options that do not depend on the source's type. */
export type Settings = Omit<Options, "source">

export const attributeLists = ["attributes", "ignoreAttributes", "initialAttributes"] as const

const known: ReadonlyArray<string> = [
  ...["source", "target", "prune", "maxDeleteShare", "rebase", "key", "filter"],
  ...attributeLists
]

const demand = (holds: boolean, option: string, reason: string): void => {
  if (!holds) throw new InvalidConfig({ option, reason })
}

export const checkOptions = <E, R>(options: Options<E, R>): void => {
  demand(Predicate.isRecord(options), "options", "expected an object")
  // A misspelled `filter` or `attributes` would widen what is managed.
  for (const name of Object.keys(options)) demand(known.includes(name), name, `the options are ${known.join(", ")}`)
  const { key, maxDeleteShare: share = 0, prune = false, rebase, source, target } = options
  demand(Predicate.hasProperty(source, Stream.StreamTypeId), "source", "expected a Stream; see `Stream.fromIterable`")
  demand(Predicate.hasProperty(target, "connection"), "target", "expected an LdapExpress, as `Ldap.make` gives")
  demand(target.config.base.trim() !== "", "target", "its `base` must name an entry")
  demand(typeof prune === "boolean", "prune", "expected true or false")
  demand(typeof share === "number" && share >= 0 && share <= 1, "maxDeleteShare", "expected a number from 0 to 1")
  demand(key === undefined || isAttributeName(key), "key", "expected an attribute name")
  for (const option of attributeLists) {
    const { [option]: names = [] } = options
    demand(Array.isArray(names) && names.every(isAttributeName), option, "expected an array of attribute names")
  }
  if (rebase === undefined) return
  demand(typeof rebase?.from === "string", "rebase", "expected `{ from }` or `{ from, to }`")
  const fault = checkDn(rebase.from) ?? checkDn(rebase.to ?? "")
  if (fault) throw fault
}

import type { Attribute } from "../model/attribute.js"
import type { Change } from "../model/Change.js"
import { dnKey, parentKey } from "../model/dnKey.js"
import { isExtendedDn } from "../model/dnSyntax.js"
import { prerequisitesIn } from "../model/prerequisites.js"
import { contentOf } from "../client/operations/write.js"

/** The entries that a write changes, and those that it only relies on. Each is the key of a DN. */
export interface Footprint {
  readonly changes: ReadonlyArray<string>
  readonly reliesOn: ReadonlySet<string>
  /** Those of which every earlier write must have succeeded. */
  readonly prerequisites: ReadonlyArray<string>
}

/** Every write relies on this, so one that changes it runs alone. */
const wholeDirectory = ""

const looksLikeDn = /^\s*[a-z0-9][\w.-]*\s*=/i
const uniqueIdSuffix = /#'[01]*'B$/

/** The entries that are named in these values, as a group names its members. */
export const namedKeys = (attributes: ReadonlyArray<Attribute>): Array<string> => {
  const keys: Array<string> = []
  for (const { values } of attributes) {
    for (const value of values) {
      if (typeof value === "string" && looksLikeDn.test(value)) keys.push(dnKey(value.replace(uniqueIdSuffix, "")))
    }
  }
  return keys
}

const changedKeys = (change: Change): Array<string> => {
  // No one can tell from `<GUID=…>` which entry it is.
  if (isExtendedDn(change.dn)) return [wholeDirectory]
  const key = dnKey(change.dn)
  if (change._tag !== "ModifyDn") return [key]
  if (change.newParent !== undefined && isExtendedDn(change.newParent)) return [wholeDirectory]
  const parent = change.newParent === undefined ? parentKey(key) : dnKey(change.newParent)
  return [...new Set([key, parent ? `${dnKey(change.newRdn)},${parent}` : dnKey(change.newRdn)])]
}

/** Ancestors count, all the way up, since renaming or deleting one affects all below it. */
export const footprintOf = (change: Change): Footprint => {
  const changes = changedKeys(change)
  const prerequisites = prerequisitesIn(change.controls).map(dnKey)
  const reliesOn = new Set([wholeDirectory])
  for (const start of [...changes.map(parentKey), ...namedKeys(contentOf(change)), ...prerequisites]) {
    for (let key = start; key !== undefined && !reliesOn.has(key); key = parentKey(key)) reliesOn.add(key)
  }
  for (const key of changes) reliesOn.delete(key)
  return { changes, reliesOn, prerequisites }
}

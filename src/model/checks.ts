import * as Either from "effect/Either"
import { InvalidConfig, InvalidDn, InvalidEntry } from "../errors/input.js"
import { isAttributeName, type Modification } from "./attribute.js"
import type { Change } from "./Change.js"
import type { Control } from "./controlValue.js"
import * as Dn from "./Dn.js"
import { isExtendedDn, isPlainDn, splitDn } from "./dnSyntax.js"
import { type Value, valueFault } from "./value.js"

/** What is wrong with a DN that is about to be sent, if anything. */
export const checkDn = (dn: string): InvalidDn | undefined => {
  if (typeof dn === "string" && (isPlainDn(dn) || isExtendedDn(dn))) return undefined
  const parsed = Dn.parse(dn)
  return Either.isLeft(parsed) ? parsed.left : undefined
}

export const checkRdn = (rdn: string): InvalidDn | undefined => {
  const parsed = Dn.parse(rdn)
  if (Either.isLeft(parsed)) return parsed.left
  if (parsed.right.rdns.length === 1) return undefined
  return new InvalidDn({ input: rdn, position: splitDn(rdn)[0]?.length ?? 0, reason: "expected exactly one RDN" })
}

export const checkValues = (dn: string, attribute: string, values: ReadonlyArray<Value>): InvalidEntry | undefined => {
  if (!isAttributeName(attribute)) {
    return new InvalidEntry({ dn, attribute: String(attribute), reason: "it is not an attribute name" })
  }
  for (const value of values) {
    const reason = valueFault(value)
    if (reason) return new InvalidEntry({ dn, attribute, reason })
  }
  return undefined
}

export const isOid = (text: unknown): boolean => isAttributeName(text) && /^[\d.]+$/.test(text)

export const checkControls = (controls: ReadonlyArray<Control>): InvalidConfig | undefined => {
  const index = controls.findIndex(
    ({ oid, value }) => !isOid(oid) || !(value === undefined || value instanceof Uint8Array)
  )
  if (index < 0) return undefined
  return new InvalidConfig({
    option: `controls[${index}]`,
    reason: "a control has a numeric OID, and bytes or no value"
  })
}

const modificationFault = ({ operation, values }: Modification): string | undefined => {
  switch (operation) {
    case "add":
      return values.length === 0 ? "an add needs at least one value" : undefined
    case "increment":
      return values.length === 1 && /^-?\d+$/.test(String(values[0])) ? undefined : "an increment needs one integer"
    case "delete":
    case "replace":
      return undefined
    default:
      return "the operation must be add, delete, replace or increment"
  }
}

const checkContent = (change: Change): InvalidDn | InvalidEntry | undefined => {
  const { dn } = change
  let fault: InvalidDn | InvalidEntry | undefined
  switch (change._tag) {
    case "Add":
      for (const { name, values } of change.entry.attributes) {
        fault ??= checkValues(dn, name, values)
        if (values.length === 0) fault ??= new InvalidEntry({ dn, attribute: name, reason: "it has no values" })
      }
      return fault
    case "Modify":
      for (const modification of change.modifications) {
        const { attribute, values } = modification
        const reason = modificationFault(modification)
        fault ??= checkValues(dn, attribute, values)
        if (reason) fault ??= new InvalidEntry({ dn, attribute, reason })
      }
      return fault
    case "Delete":
      return undefined
    case "ModifyDn":
      return checkRdn(change.newRdn) ?? (change.newParent === undefined ? undefined : checkDn(change.newParent))
  }
}

/** What keeps a change from being sent or written to a file, if anything. */
export const checkChange = (change: Change): InvalidDn | InvalidEntry | InvalidConfig | undefined =>
  checkDn(change.dn) ?? checkContent(change) ?? checkControls(change.controls)

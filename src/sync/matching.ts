import { dnKey } from "../model/dnKey.js"
import { foldText, type Value, valueKey } from "../model/value.js"
import type { AttributeType } from "../schema/definitions.js"
import { readGeneralizedTime } from "../schema/generalizedTime.js"

/** Gives one string for all the values that count as the same. */
export type Keying = (value: Value) => string

const standard = (number: number): string => `1.3.6.1.4.1.1466.115.121.1.${number}`

const syntaxes = {
  dn: standard(12),
  nameAndUid: standard(34),
  boolean: standard(7),
  time: standard(24),
  text: standard(15),
  ia5: standard(26),
  octets: standard(40)
}

const ofText =
  (key: (text: string) => string): Keying =>
  (value) =>
    typeof value === "string" ? key(value) : valueKey(value)

const byDn = ofText(dnKey)
const byFolding = ofText(foldText)
const byDigits = ofText((text) => foldText(text).replace(/[ -]/g, ""))
const byInstant = ofText((text) => readGeneralizedTime(text)?.toISOString() ?? text)

export const holdsDns = (type: AttributeType | undefined): boolean =>
  type?.syntax === syntaxes.dn || type?.syntax === syntaxes.nameAndUid

export const allowsEmpty = (type: AttributeType | undefined): boolean =>
  holdsDns(type) || [undefined, syntaxes.ia5, syntaxes.octets].includes(type?.syntax)

/** Values differ unless their bytes are equal, but for the syntaxes that servers spell in their own way. */
export const spellingOf = (type: AttributeType | undefined): Keying => {
  if (holdsDns(type)) return byDn
  return type?.syntax === syntaxes.time ? byInstant : type?.syntax === syntaxes.boolean ? byFolding : valueKey
}

/** Values as the server tells them apart. Active Directory publishes no matching rules, and ignores case in text. */
export const identityOf = (type: AttributeType | undefined): Keying => {
  const rule = type?.equality ?? (type?.syntax === syntaxes.text ? "caseIgnoreMatch" : "")
  if (/^caseIgnore|^2\.5\.13\.(?:2|11)$|\.109\.114\.2$/i.test(rule)) return byFolding
  return /^telephoneNumber|^numericString|^2\.5\.13\.(?:8|20)$/i.test(rule) ? byDigits : spellingOf(type)
}

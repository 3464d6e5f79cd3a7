import * as Redacted from "effect/Redacted"
import { inspect } from "node:util"
import { type Modification, typeKey } from "./attribute.js"
import { type Value, valueToBytes } from "./value.js"

/** A password. As a Redacted it cannot be logged by accident. */
export type Secret = Redacted.Redacted<string> | string

export const reveal = (secret: Secret): string => (Redacted.isRedacted(secret) ? Redacted.value(secret) : secret)

export const mask = "<redacted>"

const secretName =
  /(?:password|passwd|pwd|rootpw|secret|credentials?|pwdhistory|passwordhistory|nthash|principalkey|privatekey|pkcs12)$|^(?:2\.5\.4\.35|1\.2\.840\.113556\.1\.4\.90|olcsyncrepl|krb5key)$/

/** Whether an attribute holds passwords, their hashes or keys. */
export const isSecretAttribute = (name: string): boolean => secretName.test(typeKey(name))

/** Values as they may be printed: secrets masked, and bytes in base64. */
export const printableValues = (name: string, values: ReadonlyArray<Value>): ReadonlyArray<string> =>
  isSecretAttribute(name)
    ? values.map(() => mask)
    : values.map((value) => (value instanceof Uint8Array ? `base64:${valueToBytes(value).toString("base64")}` : value))

export const printableModification = (step: Modification): Modification => ({
  ...step,
  values: printableValues(step.attribute, step.values)
})

/** A modification that prints with its values masked if they are secret. It is still a plain object. */
export const discreet = (step: Modification): Modification => {
  if (!isSecretAttribute(String(step.attribute))) return step
  const printed = { value: () => printableModification(step) }
  return Object.defineProperties({ ...step }, { toJSON: printed, [inspect.custom]: printed })
}

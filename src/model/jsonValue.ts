// Values in JSON, with no byte lost: text as it is, and anything else in base64.
import { isGarbled, isPrintedBytes } from "./standIns.js"
import { toWrittenValue, type Value, valueToBytes } from "./value.js"

/** A value in JSON: its text, or its bytes in base64. */
export type JsonValue = string | { readonly base64: string }

const spellsStandIn = (text: string): boolean => isPrintedBytes(text) || isGarbled(text)

const inBase64 = (value: Value): JsonValue => ({ base64: valueToBytes(value).toString("base64") })

/** Text that could be taken for a stand-in goes as bytes, which says that it is meant. Databases refuse a NUL in JSON. */
export const toJsonValue = (value: Value): JsonValue =>
  value instanceof Uint8Array || (typeof value === "string" && (value.includes("\0") || spellsStandIn(value)))
    ? inBase64(value)
    : value

/** Undefined for what is no JsonValue. */
export const fromJsonValue = (json: unknown): Value | undefined => {
  if (typeof json === "string") return json
  if (typeof json !== "object" || json === null || !("base64" in json) || Object.keys(json).length > 1) return undefined
  if (typeof json.base64 !== "string") return undefined
  const bytes = Buffer.from(json.base64, "base64")
  // Node skips what is not base64.
  return bytes.toString("base64") === json.base64 ? toWrittenValue(bytes) : undefined
}

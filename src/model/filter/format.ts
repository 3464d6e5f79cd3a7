import { isSecretAttribute, mask } from "../secrets.js"
import { type Value, valueToBytes } from "../value.js"
import { type Filter, operators } from "./node.js"

const hexEscape = (value: Value): string => valueToBytes(value).toString("hex").replace(/../g, "\\$&")

/** Blanks at the ends are escaped too, since they would be trimmed from a filter without outer parentheses. */
export const escapeValue = (value: Value): string =>
  // eslint-disable-next-line no-control-regex -- control characters are what it looks for
  value instanceof Uint8Array ? hexEscape(value) : String(value).replace(/[*()\\\0-\x1f\x7f]|^ | $/g, hexEscape)

/** A malformed name is escaped, so that the text is refused when parsed and never means something else. */
const escapeName = (name: string): string => String(name).replace(/[^\w.;-]/gu, hexEscape)

const write = (filter: Filter, masked: boolean): string => {
  if ("filters" in filter) {
    return `(${filter._tag === "And" ? "&" : "|"}${filter.filters.map((part) => write(part, masked)).join("")})`
  }
  if (filter._tag === "Not") return `(!${write(filter.filter, masked)})`
  const name = escapeName(filter.attribute ?? "")
  const show = (value: Value = ""): string => (masked && isSecretAttribute(name) ? mask : escapeValue(value))
  switch (filter._tag) {
    case "Present":
      return `(${name}=*)`
    case "Substring":
      return `(${name}=${[filter.initial, ...filter.any, filter.final].map((part) => show(part)).join("*")})`
    case "Extensible": {
      const rule = filter.rule === undefined ? "" : `:${escapeName(filter.rule)}`
      return `(${name}${filter.dnAttributes ? ":dn" : ""}${rule}:=${show(filter.value)})`
    }
    default:
      return `(${name}${operators[filter._tag]}${show(filter.value)})`
  }
}

export const formatFilter = (filter: Filter): string => write(filter, false)

/** The filter as it may be logged, with passwords masked. */
export const printFilter = (filter: Filter): string => write(filter, true)

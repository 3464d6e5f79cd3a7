import { isAscii } from "node:buffer"
import { type Attribute, mergeAttributes, nameKey } from "./attribute.js"
import { type Reader, Tag } from "./ber.js"
import { EntryValue } from "./entryValue.js"
import { asBuffer, distinct, type Value, valueFromBytes } from "./value.js"

const searchEntryTag = 0x64

/** Above this an entry is decoded value by value, so that one kept value does not hold on to a huge string. */
const largestSharedText = 16_384

const isAsciiRange = (bytes: Buffer, start: number, end: number): boolean => {
  if (end - start > 128) return isAscii(bytes.subarray(start, end))
  for (let at = start; at < end; at++) if (bytes[at] > 0x7f) return false
  return true
}

/** A DN that is not UTF-8 keeps its bytes as hex escapes. With U+FFFD in their place it would be another name. */
const dnText = (dn: Value): string =>
  typeof dn === "string"
    ? dn
    : asBuffer(dn)
        .toString("latin1")
        .replace(/[\x80-\xff]/g, (byte) => `\\${byte.charCodeAt(0).toString(16)}`)

/**
 * Decodes search entries, the hot loop of a scan. An entry's bytes become one Latin-1 string, of which each ASCII
 * value is a slice: that is one call into Node for the entry, where decoding each value would be dozens.
 */
export class EntryDecoder {
  /** The previous entry's names, which the next one usually repeats and can share. */
  private names: ReadonlyArray<string> = []

  /** Throws a BerFault. */
  decode(reader: Reader): EntryValue {
    const { bytes } = reader
    const end = reader.enter(searchEntryTag)
    const offset = reader.at
    const text = end - offset <= largestSharedText ? bytes.toString("latin1", offset, end) : undefined

    const next = (limit: number): Value => {
      const stop = reader.enter(Tag.octets, limit)
      const start = reader.at
      reader.at = stop
      if (!isAsciiRange(bytes, start, stop)) return valueFromBytes(bytes.subarray(start, stop))
      return text === undefined ? bytes.toString("latin1", start, stop) : text.slice(start - offset, stop - offset)
    }

    const dn = dnText(next(end))
    const listEnd = reader.enter(Tag.sequence, end)
    const attributes: Array<Attribute> = []
    let familiar = true
    while (reader.at < listEnd) {
      const attributeEnd = reader.enter(Tag.sequence, listEnd)
      const known = this.names[attributes.length]
      const name = String(next(attributeEnd))
      const valuesEnd = reader.enter(Tag.set, attributeEnd)
      const values: Array<Value> = reader.at < valuesEnd ? [next(valuesEnd)] : []
      while (reader.at < valuesEnd) values.push(next(valuesEnd))
      reader.at = attributeEnd
      if (name !== known) familiar = false
      attributes.push({ name: familiar ? known : name, values })
    }
    reader.at = end
    return new EntryValue(dn, familiar ? attributes : this.learn(attributes), "server")
  }

  /** A name that comes twice would hide its later values, so they are merged, and each is kept once. */
  private learn(attributes: Array<Attribute>): Array<Attribute> {
    const names = attributes.map(({ name }) => name)
    if (new Set(names.map(nameKey)).size < names.length) {
      return mergeAttributes(attributes).map(({ name, values }) => ({ name, values: distinct(values) }))
    }
    this.names = names
    return attributes
  }
}

import { BerWriter } from "ldapts"
import { asBuffer, type Value, valueFromBytes } from "./value.js"

export const Tag = { boolean: 0x01, integer: 0x02, octets: 0x04, enumerated: 0x0a, sequence: 0x30, set: 0x31 } as const

/**
 * ldapts's writer without its 16 MB limit. A sequence gets a four-byte length, which LDAP allows and which spares
 * moving the content once its size is known.
 */
export class Writer extends BerWriter {
  private readonly openSequences: Array<number> = []

  constructor(size = 64) {
    super({ size, growthFactor: 4 })
  }

  override writeLength(length: number): void {
    if (length <= 0xffffff) super.writeLength(length)
    else this.writeWideLength(length)
  }

  override startSequence(tag: number = Tag.sequence): void {
    this.writeByte(tag)
    this.writeWideLength(0)
    this.openSequences.push(this.buffer.length)
  }

  override endSequence(): void {
    const start = this.openSequences.pop()!
    const written = this.buffer
    written.writeUInt32BE(written.length - start, start - 4)
  }

  writeHeader(tag: number, length: number): void {
    this.writeByte(tag)
    this.writeLength(length)
  }

  writeValue(value: Value, tag: number = Tag.octets): void {
    if (typeof value === "string") this.writeString(value, tag)
    else this.writeBuffer(asBuffer(value), tag)
  }

  private writeWideLength(length: number): void {
    this.writeByte(0x84)
    for (let shift = 24; shift >= 0; shift -= 8) this.writeByte((length >>> shift) & 0xff)
  }
}

/** The size of an element whose content has this length. */
export const encodedSize = (length: number): number =>
  length + (length <= 0x7f ? 2 : length <= 0xff ? 3 : length <= 0xffff ? 4 : length <= 0xffffff ? 5 : 6)

/** The bytes of one SEQUENCE, as the value of a control or an extended operation. */
export const encodeSequence = (writeContent: (writer: Writer) => void): Buffer => {
  const writer = new Writer()
  writer.startSequence()
  writeContent(writer)
  writer.endSequence()
  return writer.buffer
}

/** Thrown by a Reader, and turned into a ProtocolViolation by whoever reads. */
export class BerFault extends Error {}

/** Reads BER within bounds. ldapts's reader lets an element run past its parent, and answers null for a short one. */
export class Reader {
  readonly bytes: Buffer

  constructor(
    bytes: Uint8Array,
    public at = 0,
    readonly end = bytes.length
  ) {
    this.bytes = asBuffer(bytes)
  }

  /** The next tag, or undefined at the end. */
  peek(): number | undefined {
    return this.at < this.end ? this.bytes[this.at] : undefined
  }

  /** Steps over a header to the content, and gives the offset at which the element ends. */
  enter(tag: number, limit: number = this.end): number {
    const { bytes } = this
    let at = this.at
    if (at + 2 > limit) throw new BerFault("an element is missing")
    if (bytes[at] !== tag) throw new BerFault(`expected tag 0x${tag.toString(16)}, found 0x${bytes[at].toString(16)}`)
    let length = bytes[at + 1]
    at += 2
    if (length >= 0x80) {
      const stop = at + (length & 0x7f)
      if (stop === at || stop > limit) throw new BerFault("a length is indefinite or cut short")
      for (length = 0; at < stop; at++) length = length * 256 + bytes[at]
    }
    if (at + length > limit) throw new BerFault("an element runs past its parent")
    this.at = at
    return at + length
  }

  /** A reader of the next element's content. */
  sequence(tag: number = Tag.sequence): Reader {
    const end = this.enter(tag)
    const inner = new Reader(this.bytes, this.at, end)
    this.at = end
    return inner
  }

  /** Reads elements up to the end. */
  all<A>(read: (reader: Reader) => A): Array<A> {
    const items: Array<A> = []
    while (this.at < this.end) items.push(read(this))
    return items
  }

  integer(tag: number = Tag.integer): number {
    const end = this.enter(tag)
    const length = end - this.at
    if (length < 1 || length > 6) throw new BerFault("an integer has an impossible length")
    this.at = end
    return this.bytes.readIntBE(end - length, length)
  }

  boolean(tag: number = Tag.boolean): boolean {
    return this.integer(tag) !== 0
  }

  /** The content as a copy. */
  octets(tag: number = Tag.octets): Buffer {
    const end = this.enter(tag)
    return Buffer.from(this.bytes.subarray(this.at, (this.at = end)))
  }

  string(tag: number = Tag.octets): string {
    const end = this.enter(tag)
    return this.at === end ? "" : this.bytes.toString("utf8", this.at, (this.at = end))
  }

  value(tag: number = Tag.octets): Value {
    const end = this.enter(tag)
    return valueFromBytes(this.bytes.subarray(this.at, (this.at = end)))
  }
}

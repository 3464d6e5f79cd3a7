import { BerFault, Reader, Tag } from "../model/ber.js"

/** Cuts a byte stream into LDAP messages. Only a message that spans chunks is copied, and only once. */
export class Framer {
  private pieces: Array<Buffer> = []
  /** The bytes that the message in `pieces` still lacks, or 0 while its header is incomplete. */
  private missing = 0

  constructor(
    private readonly maxMessageSize: number,
    /** Receives a reader that stands at the start of one whole message. */
    private readonly onMessage: (message: Reader) => void
  ) {}

  get isEmpty(): boolean {
    return this.pieces.length === 0
  }

  /** Throws a BerFault, after which the stream is beyond repair. */
  push(input: Buffer): void {
    let chunk = input
    let at = 0
    if (this.missing > 0) {
      at = Math.min(this.missing, chunk.length)
      this.pieces.push(chunk.subarray(0, at))
      this.missing -= at
      if (this.missing > 0) return
      this.onMessage(new Reader(Buffer.concat(this.pieces.splice(0))))
    } else if (!this.isEmpty) {
      chunk = Buffer.concat([...this.pieces.splice(0), chunk])
    }
    while (at < chunk.length) {
      const end = this.endOfMessage(chunk, at)
      if (end === undefined || end > chunk.length) {
        this.pieces.push(chunk.subarray(at))
        this.missing = end === undefined ? 0 : end - chunk.length
        return
      }
      this.onMessage(new Reader(chunk, at, end))
      at = end
    }
  }

  /** Undefined if the header itself is cut short. */
  private endOfMessage(chunk: Buffer, start: number): number | undefined {
    if (chunk[start] !== Tag.sequence) throw new BerFault("it is not an LDAP message; check the port and the TLS mode")
    if (start + 2 > chunk.length) return undefined
    let length = chunk[start + 1]
    let at = start + 2
    if (length === 0x80) throw new BerFault("a message has an indefinite length")
    if (length > 0x80) {
      const headerEnd = at + (length & 0x7f)
      if (headerEnd > chunk.length) return undefined
      for (length = 0; at < headerEnd; at++) length = length * 256 + chunk[at]
    }
    if (length > this.maxMessageSize) {
      throw new BerFault(`a message of ${length} bytes exceeds the ${this.maxMessageSize} of \`maxMessageSize\``)
    }
    return at + length
  }
}

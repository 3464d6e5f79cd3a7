import { type Library, unread } from "./library.js"

/**
 * A `gss_buffer_desc` as its two words of memory, to be used again for each packet. OpenLDAP seals each entry by itself,
 * and converting objects to structs would add half to the cost of decrypting one.
 */
export class RawBuffer {
  readonly words: { [index: number]: bigint | number }
  /** What it points at, which an address alone would not keep from the garbage collector. */
  target: Uint8Array | undefined
  private readonly toWord: (value: bigint | number) => bigint | number

  constructor(private readonly library: Library) {
    const isWide = library.koffi.sizeof("void *") === 8
    this.words = isWide ? new BigUint64Array(2) : new Uint32Array(2)
    this.toWord = isWide ? BigInt : Number
  }

  pointAt(bytes: Uint8Array): void {
    this.target = bytes
    this.words[0] = this.toWord(bytes.length)
    this.words[1] = this.toWord(this.library.koffi.address(bytes))
  }

  letGo(): void {
    this.target = undefined
  }

  /** Copies what the library has put there, and frees it. That leaves it empty. */
  take(): Buffer {
    const bytes = Buffer.allocUnsafe(Number(this.words[0]))
    if (bytes.length > 0) this.library.copy(bytes, BigInt(this.words[1]), bytes.length)
    this.library.releaseBuffer(unread, this.words)
    return bytes
  }
}

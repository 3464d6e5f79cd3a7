// How a socket is read with few buffers and few wake-ups.
import type { OnReadOpts, Socket } from "node:net"
// The global ones are what tests replace by fakes, which would leave the socket unread for good.
import { clearTimeout, setTimeout } from "node:timers"
import type { Reply } from "./replies.js"

const bufferSize = 64 * 1024

/**
 * The `onread` option for a socket, which spares each read a new buffer and the way through a Readable. Its `data`
 * events then give bytes that the next read overwrites.
 */
export const readInPlace = (socket: () => Socket): OnReadOpts => {
  const buffer = Buffer.allocUnsafeSlow(bufferSize)
  const callback = (length: number): boolean => {
    const bytes = buffer.subarray(0, length)
    return socket().emit("data", bytes) || socket().push(Buffer.from(bytes))
  }
  return { buffer, callback }
}

/** A read below `bytes` is a small one. With `entries` still to come, the page will not end within `millis`. */
const pacing = { bytes: 16 * 1024, entries: 200, millis: 1 }

/**
 * A server sends each entry by itself, and waking for each costs both sides more than the entry does. So in the middle
 * of a long page the socket is left unread for a moment. A page is taken to be as long as the one before.
 */
export class ReadPacing {
  private parts = 0
  private partsBefore = 0
  private timer: NodeJS.Timeout | undefined = undefined

  /** `onChange` hears when `isWaiting` changes. */
  constructor(private readonly onChange: () => void) {}

  get isWaiting(): boolean {
    return this.timer !== undefined
  }

  noteReply({ kind }: Pick<Reply, "kind">): void {
    if (kind !== "result") return void this.parts++
    this.partsBefore = this.parts
    this.parts = 0
  }

  noteRead(bytes: number): void {
    if (this.parts === 0 || this.partsBefore - this.parts < pacing.entries || bytes >= pacing.bytes || this.timer)
      return
    this.timer = setTimeout(() => {
      this.timer = undefined
      this.onChange()
    }, pacing.millis)
    this.onChange()
  }

  stop(): void {
    this.partsBefore = 0
    this.timer = void clearTimeout(this.timer)
  }
}

import type { Entry } from "../../model/entryValue.js"

/** How far a stream reads ahead of its consumer. */
const usually = { entries: 1000, bytes: 4 * 2 ** 20 }
/** How far it does so for the sake of other requests, which its consumer may be waiting for. */
const atMost = { entries: 50_000, bytes: 16 * 2 ** 20 }

/** Chunks are this small so that a slow consumer can be told from one that has stopped for this long. */
const chunkSize = 100
const stoppedMillis = 1000

/** The entries of a stream that its consumer has yet to take. */
export class ReadAhead {
  private entries: Array<Entry> = []
  private bytes = 0
  private takenAt = 0
  private limit = usually

  /** `onEntry` hears when there is one to take. */
  constructor(private readonly onEntry: () => void) {}

  get isEmpty(): boolean {
    return this.entries.length === 0
  }

  get isFull(): boolean {
    return this.entries.length >= this.limit.entries || this.bytes >= this.limit.bytes
  }

  get isAtMost(): boolean {
    return this.entries.length >= atMost.entries || this.bytes >= atMost.bytes
  }

  push(entry: Entry, bytes: number): void {
    this.bytes += bytes
    if (this.entries.push(entry) === 1) this.onEntry()
  }

  take(): Array<Entry> {
    const held = this.entries.length
    const taken = this.entries.splice(0, chunkSize)
    this.bytes *= held === 0 ? 0 : this.entries.length / held
    this.takenAt = performance.now()
    return taken
  }

  /** Makes room for more if the consumer has stopped, and says whether it did. */
  extend(): boolean {
    if (!this.isFull || this.isAtMost || performance.now() - this.takenAt < stoppedMillis) return false
    this.limit = atMost
    return true
  }
}

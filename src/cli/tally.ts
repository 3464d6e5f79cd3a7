// What became of each record of `apply`, told in the file's order.
import type { Ldif } from "../index.js"
import { describe, tagOf } from "./describe.js"
import type { Input, Unreadable } from "./input.js"
import type { Rejects } from "./rejects.js"
import { note } from "./terminal.js"

/** After an outage every record has the same story. */
const mostNotSentShown = 3

const isUnreadable = (item: Ldif.Record | Unreadable): item is Unreadable => item instanceof Error

export class Tally {
  readonly counts = { written: 0, failed: 0, unknown: 0, "not sent": 0 }
  /** How many records were handed to the client and have no outcome yet. */
  underWay = 0
  /** Those, and the unreadable ones that wait for their turn between them. */
  private readonly waiting: Array<Ldif.Record | Unreadable> = []

  constructor(
    private readonly input: Input,
    private readonly rejects: Rejects | undefined
  ) {}

  get done(): number {
    return Object.values(this.counts).reduce((sum, count) => sum + count)
  }

  sent(records: ReadonlyArray<Ldif.Record>): void {
    this.waiting.push(...records)
    this.underWay += records.length
  }

  unreadable(error: Unreadable): void {
    this.waiting.push(error)
    this.rejectUnreadable()
  }

  /** The outcome of the oldest record under way. */
  answered(error: unknown): void {
    const record = this.waiting.shift() as Ldif.Record
    this.underWay--
    if (error === undefined) this.counts.written++
    else this.reject(record, error)
    this.rejectUnreadable()
  }

  /** Nobody will learn what became of the records under way. */
  giveUp(): void {
    while (this.underWay > 0) {
      const { dn } = this.waiting[0] as Ldif.Record
      this.answered({ _tag: "OutcomeUnknown", message: `${JSON.stringify(dn)} may or may not have been written.` })
    }
  }

  skipped(record: Ldif.Record): void {
    this.counts["not sent"]++
    this.rejects?.add(record, "Not sent, because the run was stopped.")
  }

  toString(): string {
    return Object.entries(this.counts)
      .filter(([, count], at) => count > 0 || at < 2)
      .map(([name, count]) => `${count.toLocaleString("en")} ${name}`)
      .join(", ")
  }

  private reject(record: Ldif.Record, error: unknown): void {
    const tag = tagOf(error)
    const kind = tag === "OutcomeUnknown" ? "unknown" : tag === "NotAttempted" ? "not sent" : "failed"
    const line = this.input.rowOf(record)?.line
    const isAdd = record._tag === "Entry" || record._tag === "Add"
    const reason = describe(error).replace(
      /\.$/,
      tag === "EntryAlreadyExists" && isAdd ? "; --upsert would rewrite it." : "."
    )
    if (++this.counts[kind] <= mostNotSentShown || kind !== "not sent") note(line ? `Line ${line}: ${reason}` : reason)
    this.rejects?.add(record, reason, kind === "unknown")
  }

  private rejectUnreadable(): void {
    while (this.waiting.length > 0 && isUnreadable(this.waiting[0])) {
      const error = this.waiting.shift() as Unreadable
      this.counts.failed++
      note(describe(error))
      this.rejects?.addUnreadable(error, describe(error))
    }
  }
}

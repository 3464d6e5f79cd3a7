import * as Redacted from "effect/Redacted"
import { closeSync, openSync, rmSync, writeFileSync } from "node:fs"
import { type CsvRow, Ldif } from "../index.js"
import { UsageError } from "./command.js"
import { fileFault, formatByName, type Input, type Unreadable } from "./input.js"
import { visible } from "./terminal.js"

const commented = (text: string): string => text.replace(/^(?=.)/gm, "# ")

const mayCountTwice = (record: Ldif.Record): boolean =>
  record._tag === "Modify" && record.modifications.some(({ operation }) => operation === "increment")

/** The records that were not written, in the input's order: CSV rows as they were, or LDIF under the reasons. */
export class Rejects {
  count = 0
  /** Why the file is incomplete, if it is. */
  fault: Error | undefined
  private readonly descriptor: number
  private readonly isCsv: boolean

  constructor(
    readonly path: string,
    private readonly input: Input
  ) {
    this.isCsv = (formatByName(path) ?? input.format) === "csv"
    if (this.isCsv && input.format === "ldif") throw new UsageError("The rejects of LDIF are LDIF; name the file so.")
    try {
      // It may hold passwords, and must take the place of neither the input nor an earlier run's rejects.
      this.descriptor = openSync(path, "wx", 0o600)
    } catch (cause) {
      if ((cause as NodeJS.ErrnoException).code !== "EEXIST") throw fileFault("create", path, cause)
      throw new Error(`${JSON.stringify(path)} exists already; remove it, or give --rejects another name.`)
    }
  }

  add(record: Ldif.Record, reason: string, isUnknown: boolean = false): void {
    if (this.isCsv) return this.addRow(this.input.rowOf(record)!)
    const text = Ldif.format([record])
    const warning = "# It is commented out, since an increment must not be made twice.\n"
    this.write(`# ${visible(reason)}\n`, isUnknown && mayCountTwice(record) ? warning + commented(text) : text)
  }

  addUnreadable(error: Unreadable, reason: string): void {
    const comment = `# ${visible(reason)}\n`
    if (error._tag === "InvalidLdif")
      return this.write(comment, error.record ? Redacted.value(error.record) : "", "\n\n")
    if (this.isCsv) return this.addRow(error.row!)
    const row = Buffer.from(Redacted.value(error.row!.bytes)).toString().trimEnd()
    this.write(comment, `# ${visible(row)}\n\n`)
  }

  /** A file with nothing in it is removed. */
  close(): void {
    closeSync(this.descriptor)
    if (this.count === 0) rmSync(this.path, { force: true })
  }

  private addRow({ bytes, header }: CsvRow): void {
    this.write(this.count === 0 ? header : "", Redacted.value(bytes))
  }

  private write(...parts: ReadonlyArray<string | Uint8Array>): void {
    if (this.fault) return
    try {
      writeFileSync(this.descriptor, Buffer.concat(parts.map((part) => Buffer.from(part))))
      this.count++
    } catch (cause) {
      this.fault = fileFault("write to", this.path, cause)
    }
  }
}

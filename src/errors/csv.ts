import type * as Redacted from "effect/Redacted"
import { quote } from "./attempt.js"
import * as Data from "./data.js"

/** A row as its file has it. `header` and any number of rows' `bytes` make a file that reads as this one does. */
export interface CsvRow {
  /** Where it starts, counted from 1. */
  readonly line: number
  readonly header: Uint8Array
  /** They may hold passwords. */
  readonly bytes: Redacted.Redacted<Uint8Array>
}

interface CsvFault {
  /** The file's path, where one is known. */
  readonly file?: string | undefined
  /** Where the row starts, counted from 1. It is 0 for a fault in the mapping, when nothing was read. */
  readonly line: number
  /** It quotes no cell below the header, since in a damaged row any cell may be a password. */
  readonly reason: string
  /** The row, for a file of rejects. It is absent where reading cannot go on. */
  readonly row?: CsvRow | undefined
}

const describe = ({ file, line, reason }: CsvFault): string =>
  `Could not read ${line === 0 ? "" : `line ${line} of `}${typeof file === "string" ? quote(file) : "the CSV"}: ${reason}.`

/** A CSV file, one of its rows or its mapping is malformed or ambiguous. */
export class InvalidCsv extends Data.TaggedError("InvalidCsv")<CsvFault & { readonly message: string }> {
  constructor(fault: CsvFault) {
    super({ ...fault, message: describe(fault) })
  }
}

// Text to rows of cells, by Papa Parse.
import { createRequire } from "node:module"
import type * as PapaParse from "papaparse"

let papa: typeof PapaParse | undefined

/** On first use, so that a script with no CSV does not wait for it. `parse` cannot await an `import()`. */
const loadPapa = (): typeof PapaParse => (papa ??= createRequire(import.meta.url)("papaparse") as typeof PapaParse)

export interface Dialect {
  readonly delimiter: string
  /** With "\n", a row may also end in "\r\n". */
  readonly newline: "\n" | "\r"
}

export interface Row {
  readonly cells: Array<string>
  /** As the file has it, with its line end. */
  readonly text: string
  /** Whether text follows a closing quote, after which nobody can say where a cell ends. */
  readonly hasStrayQuote: boolean
}

/** Hands over each row that has its line end, until `onRow` gives false. */
export type EachRow = (text: string, onRow: (row: Row) => boolean) => void

/** For one text after another, until one is stopped. V8 would compile a new parser anew. */
export const rowParser = (dialect: Dialect): EachRow => {
  let job: { readonly text: string; readonly onRow: (row: Row) => boolean; start: number }
  const parser = new (loadPapa().Parser)({
    ...dialect,
    fastMode: false,
    step: ({ data, errors, meta }: PapaParse.ParseStepResult<Array<Array<string>>>) => {
      const cells = data[0]
      const row = { cells, text: job.text.slice(job.start, meta.cursor), hasStrayQuote: errors.length > 0 }
      job.start = meta.cursor
      const last = cells.length - 1
      if (cells[last].endsWith("\r") && row.text.endsWith("\r\n") && !row.text.endsWith('\r"\r\n')) {
        cells[last] = cells[last].slice(0, -1)
      }
      if (!job.onRow(row)) parser.abort()
    }
  })
  return (text, onRow) => {
    job = { text, onRow, start: 0 }
    parser.parse(text, 0, true)
  }
}

/** In `a, "b, c"` the blank keeps the quotes from counting. Gives the cells that were meant. */
export const cellsOf = ({ cells, text }: Row, dialect: Dialect): Array<string> => {
  if (!text.includes(' "') || !cells.some((cell) => /^ +"/.test(cell) && !text.includes(cell.replaceAll('"', '""')))) {
    return cells
  }
  const delimiter = `\\u{${dialect.delimiter.codePointAt(0)!.toString(16)}}`
  const quotedCell = new RegExp(`(^|${delimiter}) *("[^"]*(?:""[^"]*)*")(?= *(?:${delimiter}|[\\r\\n]))`, "gu")
  let meant = cells
  rowParser(dialect)(text.replace(quotedCell, "$1$2"), (row) => ((meant = row.cells), false))
  return meant
}

export const countLines = (text: string, { newline }: Pick<Dialect, "newline">): number => {
  let count = 0
  for (let at = text.indexOf(newline); at >= 0; at = text.indexOf(newline, at + 1)) count++
  return count
}

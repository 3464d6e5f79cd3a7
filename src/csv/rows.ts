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
  readonly lines: number
  /** Whether text follows a closing quote, after which nobody can say where a cell ends. */
  readonly hasStrayQuote: boolean
}

/** Hands over each row that has its line end, until `onRow` gives false. */
export type EachRow = (text: string, onRow: (row: Row) => boolean) => void

/** Whether the last cell has taken the "\r" of its row's "\r\n", which it does unless it is quoted. */
const endsInBareReturn = (row: string, cell: string): boolean =>
  cell[cell.length - 1] === "\r" &&
  row[row.length - 1] === "\n" &&
  row[row.length - 2] === "\r" &&
  (row[row.length - 3] !== '"' || row[row.length - 4] !== "\r")

/** For one text after another. V8 would compile a new parser anew. */
export const rowParser = (dialect: Dialect): EachRow => {
  const parser = new (loadPapa().Parser)({ ...dialect, fastMode: false })
  return (whole, onRow) => {
    const { data, errors, meta } = parser.parse(whole, 0, true) as PapaParse.ParseResult<Array<string>>
    const strayQuotes = new Set(errors.map(({ row }) => row))
    const isLineEach = countLines(whole.slice(0, meta.cursor), dialect) === data.length
    for (let index = 0, end = 0; index < data.length; index++) {
      const cells = data[index]
      const lines = isLineEach ? 1 : 1 + countLines(cells.join(""), dialect)
      const start = end
      for (let line = 0; line < lines; line++) end = whole.indexOf(dialect.newline, end) + 1
      const text = whole.slice(start, end)
      const last = cells.length - 1
      if (endsInBareReturn(text, cells[last])) cells[last] = cells[last].slice(0, -1)
      if (!onRow({ cells, text, lines, hasStrayQuote: strayQuotes.has(index) })) return
    }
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

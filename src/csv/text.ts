// Which encoding a row is in. Rows are cut up as "byte strings", with one character for each byte.
import { isUtf8 } from "node:buffer"

export const notAscii = /[\x80-\xff]/

const bytesOf = (text: string): Buffer => Buffer.from(text, "latin1")

const fromUtf8 = (text: string): string => bytesOf(text).toString()

let windows1252: InstanceType<typeof TextDecoder> | undefined

// As a stream: without that, some versions of Node read it as Latin-1 and lose the euro sign.
const fromWindows1252 = (text: string): string =>
  (windows1252 ??= new TextDecoder("windows-1252")).decode(bytesOf(text), { stream: true })

/** What other encodings look like when read as windows-1252, and Western text does not. */
const misread = new RegExp(
  [
    "[\\x81\\x8d\\x8f\\x90\\x9d]", // bytes that it lacks
    "[\\xc0-\\xff]{4}|[\\x80-\\xff]{6}", // a word in Cyrillic, Greek or an Asian script
    "[a-z][\\x82\\x84\\x86-\\x89\\xa3\\xa5\\xaf\\xb3\\xb9\\xbc\\xbe\\xbf][a-z]", // a sign for a Polish or a DOS letter
    "[a-z][\\x8a\\x8c\\x8e\\x9f]|[A-Z][\\x8a\\x8c\\x8e\\x9f][a-z]", // a capital for a Macintosh letter
    "[\\xc2\\xc3][\\x80-\\xbf]|\\xe2\\x80" // UTF-8
  ].join("|")
)

/** Takes a file for UTF-8 or for windows-1252 by its first row that is not ASCII, and holds the others to that. */
export class RowEncoding {
  private guess: { readonly isUtf8: boolean; readonly line: number } | undefined

  /** `declared` is the encoding that the bytes were turned into UTF-8 from, if a mark or an option named it. */
  constructor(readonly declared: string | undefined) {}

  /** For the header, which is looked for before any row is judged. */
  lenient(text: string): string {
    return this.declared || isUtf8(bytesOf(text)) ? fromUtf8(text) : fromWindows1252(text)
  }

  /** The function that reads the cells of a row which is not ASCII, or why there is none. */
  decoderFor(row: string, line: number): ((cell: string) => string) | string {
    const isSound = isUtf8(bytesOf(row))
    if (this.declared)
      return isSound ? fromUtf8 : `it is not ${this.declared.toUpperCase()} text, as the file should be`
    const guess = (this.guess ??= { isUtf8: isSound, line })
    if (guess.isUtf8 !== isSound) {
      const [here, there] = isSound ? ["is", "is not"] : ["is not", "is"]
      return `it ${here} UTF-8 and line ${guess.line} ${there}; save the whole file as UTF-8, or give its \`encoding\``
    }
    if (isSound) return fromUtf8
    return misread.test(row)
      ? 'it is not UTF-8, and does not look like windows-1252; save it as UTF-8, or give its `encoding`, such as "windows-1250"'
      : fromWindows1252
  }
}

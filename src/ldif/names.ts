import { isAttributeName, nameKey } from "../model/attribute.js"

/** The name at the start of a line: a keyword or an attribute. */
export interface Name {
  readonly spelling: string
  readonly key: string
  /** The name that came after it last time. Records resemble each other, so it is the first guess for the next. */
  follower: Name | undefined
}

const mostNames = 10_000

/** The names that a file has used, so that each is checked once and all its records share one string. */
export class Names {
  private readonly known = new Map<string, Name>()
  private last: Name = { spelling: "", key: "", follower: undefined }

  /** The name between two positions of a text, or undefined if that is no attribute name. */
  at(text: string, start: number, end: number): Name | undefined {
    const spelling = text.slice(start, end)
    const guess = this.last.follower
    const name = guess?.spelling === spelling ? guess : (this.known.get(spelling) ?? this.learn(spelling))
    if (name) this.last = this.last.follower = name
    return name
  }

  private learn(written: string): Name | undefined {
    const trimmed = written.trimEnd()
    if (!isAttributeName(trimmed)) return undefined
    if (this.known.size >= mostNames) this.known.clear()
    // A slice would keep its whole record alive.
    const spelling = Buffer.from(trimmed).toString()
    const name = { spelling, key: nameKey(spelling), follower: undefined }
    this.known.set(spelling, name)
    return name
  }
}

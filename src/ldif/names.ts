import { isAttributeName, nameKey, longestName } from "../model/attribute.js"
import { mostNames } from "./limits.js"

/** What all spellings of a name share. */
interface Slot {
  /** The number of the last record that had the attribute, and its index there. It saves a Map for each record. */
  record: number
  index: number
}

/** The name at the start of a line: a keyword or an attribute. */
export class Name {
  /** The name that came after it last time. Records resemble each other, so it is the first guess for the next. */
  follower: Name | undefined

  constructor(
    readonly spelling: string,
    readonly key: string,
    readonly slot: Slot = { record: 0, index: 0 }
  ) {}
}

export const dash = new Name("-", "-")

/** The names that a file has used, so that each is checked once and all its records share one string. */
export class Names {
  record = 0
  private readonly bySpelling = new Map<string, Name>()
  private readonly byKey = new Map<string, Name>()
  last = new Name("", "")

  startRecord(): void {
    this.record++
    if (this.bySpelling.size < mostNames) return
    this.bySpelling.clear()
    this.byKey.clear()
    this.last = new Name(this.last.spelling, this.last.key)
  }

  /** The expected name, if it stands at this position with its colon. */
  guess(text: string, at: number): Name | undefined {
    const name = this.last.follower
    if (name === undefined) return undefined
    const { spelling } = name
    if (text.charCodeAt(at + spelling.length) !== 58) return undefined
    for (let index = 0; index < spelling.length; index++) {
      if (text.charCodeAt(at + index) !== spelling.charCodeAt(index)) return undefined
    }
    return (this.last = name)
  }

  /** The name that is written so, or undefined if that is no attribute name. */
  get(written: string): Name | undefined {
    const name = this.bySpelling.get(written) ?? this.learn(written.trimEnd())
    if (name) this.last = this.last.follower = name
    return name
  }

  private learn(written: string): Name | undefined {
    if (written.length > longestName || !isAttributeName(written)) return undefined
    // A slice would keep its whole record alive.
    const spelling = Buffer.from(written).toString()
    const key = nameKey(spelling)
    const name = new Name(spelling, key, this.byKey.get(key)?.slot)
    this.bySpelling.set(spelling, name)
    this.byKey.set(key, name)
    return name
  }
}

import * as Data from "./data.js"
import { quote } from "./attempt.js"

interface Matches {
  readonly base: string
  /** Two of the entries that matched. */
  readonly dns: ReadonlyArray<string>
}

/** A search for one entry matched several. */
export class TooManyResults extends Data.TaggedError("TooManyResults")<Matches & { readonly message: string }> {
  constructor(matches: Matches) {
    const why = `several match, among them ${matches.dns.map(quote).join(" and ")}; narrow the search`
    super({ ...matches, message: `Could not find one entry under ${quote(matches.base)}: ${why}.` })
  }
}

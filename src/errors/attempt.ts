/** The kinds of request that an error can come from. */
export type Operation = "bind" | "search" | "add" | "modify" | "delete" | "modifyDn" | "compare" | "extended"

/** What was tried, and on which entry. */
export interface Attempt {
  readonly operation: Operation
  readonly dn?: string | undefined
}

const phrases: Record<Operation, readonly [verb: string, preposition: string]> = {
  bind: ["bind", " as"],
  search: ["search", ""],
  add: ["add", ""],
  modify: ["modify", ""],
  delete: ["delete", ""],
  modifyDn: ["rename", ""],
  compare: ["compare", " with"],
  extended: ["run an extended operation", " on"]
}

const longestQuote = 200

/** Quotes text for a message: on one line, and short enough to read. */
export const quote = (text: string): string =>
  JSON.stringify(text.length > longestQuote ? `${text.slice(0, longestQuote)}…` : text)

export const describeAttempt = ({ operation, dn }: Attempt): string => {
  const [verb, preposition] = phrases[operation]
  return dn ? `${verb}${preposition} ${quote(dn)}` : verb
}

export const describeCause = (cause: unknown): string => {
  // Node reports a host with several addresses as an AggregateError that has no message.
  if (cause instanceof AggregateError && cause.message === "") return cause.errors.map(describeCause).join(", ")
  return (cause instanceof Error ? cause.message : String(cause)).trim().replace(/\.$/, "")
}

// PostgreSQL refuses JSON that holds a NUL or half of a surrogate pair, and applications store errors and entries there.

/** With a NUL written `\00`, as in a DN or a filter. */
export const storableText = (text: string): string => String(text).replaceAll("\0", "\\00").toWellFormed()

const jsonEscape = /\\(?:\\|u0000|ud[89a-f]..)/g

const replacement = (found: string): string => (found === "\\\\" ? found : found === "\\u0000" ? "\\\\00" : "\ufffd")

/** The value itself if its JSON can be stored, and otherwise plain data whose JSON can. */
export const storable = (value: unknown): unknown => {
  if (typeof value === "string") return storableText(value)
  try {
    const json = JSON.stringify(value)
    const clean = json.replace(jsonEscape, replacement)
    return clean === json ? value : JSON.parse(clean)
  } catch {
    // It has no JSON at all.
    return value
  }
}

export const storableFields = (fields: object): Record<string, unknown> =>
  Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, storable(value)]))

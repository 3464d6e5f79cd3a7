// What every error here is built on, in place of `effect/Data`.
import * as Data from "effect/Data"
import { storableFields } from "./storable.js"

/** The fields that are sentences. The others are data, and stay exact. */
const sentences = ["message", "reason", "diagnostic"]

/** Windows ends its diagnostics with a NUL. One in quoted text is written as in a DN. */
const withoutNul = (text: string): string =>
  text
    .replace(/\0+/g, (run, at: number) => (at + run.length === text.length ? "" : " "))
    .replace(/\\\\|\\u0000/g, (found) => (found === "\\\\" ? found : "\\00"))

const withCleanSentences = (fields: Record<string, unknown>): Record<string, unknown> => {
  const clean = { ...fields }
  for (const key of sentences) if (typeof clean[key] === "string") clean[key] = withoutNul(clean[key])
  return clean
}

/** Effect's `Data.TaggedError`, with no NUL in its sentences or anywhere in its JSON. */
export const TaggedError = ((tag: string) =>
  class extends Data.TaggedError(tag)<Record<string, unknown>> {
    constructor(fields: Record<string, unknown>) {
      super(withCleanSentences(fields))
    }

    override toJSON(): object {
      return storableFields(super.toJSON() as object)
    }
  }) as unknown as typeof Data.TaggedError

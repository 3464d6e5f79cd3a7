import * as Duration from "effect4/Duration"
import * as Option from "effect4/Option"

export * from "effect4/Duration"
export type { Input as DurationInput } from "effect4/Duration"

const units = ["weeks", "days", "hours", "minutes", "seconds", "milliseconds", "microseconds", "nanoseconds"]

/** Effect 4 reads any object as a duration, and leaves out the keys that it does not know. */
const isMisread = (input: unknown): boolean => {
  if (typeof input !== "object" || input === null || Array.isArray(input) || Duration.isDuration(input)) return false
  const keys = Object.keys(input)
  return keys.length === 0 || keys.some((key) => !units.includes(key))
}

export const decodeUnknown = (input: unknown): Option.Option<Duration.Duration> =>
  isMisread(input) ? Option.none() : Duration.fromInput(input as Duration.Input)

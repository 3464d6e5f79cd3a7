// What a checkpoint stores: a snapshot, and increments after it. A store need not write atomically, so no key that
// a restart depends on is ever overwritten, and a value that was cut short counts as not written.
//
// `KEY.a` or `KEY.b` holds a Snapshot as JSON, and the higher generation counts. `KEY.0` onward hold its Increments.
// A step is `[id, oldDn, newDn, digest?]`, with null for not being there.
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { storedText } from "../compat/platform.js"
import { CheckpointFailed, InvalidCookie } from "../errors/watch.js"
import type { SearchFields } from "../protocol/requests.js"
import type { WatchCheckpoint } from "../services/watch.js"
import { type CookieContent, decodeCookie, decodeServerCookie } from "./cookie.js"
import { unknownDigest } from "./digest.js"
import { applyStep, type Step } from "./state.js"

/** Version 1 did not name itself, and had neither digests nor `newestToken`. */
export const version = 2

interface Written {
  /** Comes first, so that even a value that was cut short shows it. */
  readonly version?: number
  /** Ties the increments to their snapshot. */
  readonly generation: number
  /** The steps of events that are about to be delivered. */
  readonly steps: ReadonlyArray<Step>
}

export interface Snapshot extends Written {
  readonly cookie: string
}

export interface Increment extends Written {
  /** How many more steps the consumer has finished, and the server's cookie at that point. */
  readonly finished: number
  readonly token: string | null
  readonly newestToken?: string | null
}

/** Which keys a checkpoint takes up. */
export interface UsedKeys {
  readonly slot: "a" | "b"
  readonly generation: number
  readonly increments: number
}

interface Stored {
  readonly keys: UsedKeys
  readonly content: CookieContent
  /** The adds, renames and deletes after `content`, which the consumer may or may not have taken. */
  readonly uncommitted: ReadonlyArray<Step>
}

const openings = ['{"generation":', `{"version":${version},"generation":`]

const isTextOrNull = (value: unknown): boolean => value === null || typeof value === "string"

const isStep = (step: unknown): boolean =>
  Array.isArray(step) &&
  typeof step[0] === "string" &&
  isTextOrNull(step[1]) &&
  isTextOrNull(step[2]) &&
  (step.length === 3 || (step.length === 4 && Number.isInteger(step[3])))

const parseJson = <A>(text: string): Partial<A> | undefined => {
  try {
    return JSON.parse(text) ?? undefined
  } catch {
    return undefined
  }
}

const isFromLaterRelease = (text: string): boolean =>
  Number(parseJson<Written>(text)?.version ?? /^\{"version":(\d+)/.exec(text)?.[1]) > version

const parse = <A extends Written>(text: string, isWhole: (value: Partial<A>) => boolean): A | undefined => {
  const value = parseJson<A>(text)
  const isValid =
    value !== undefined &&
    Number.isInteger(value.generation) &&
    Array.isArray(value.steps) &&
    value.steps.every(isStep) &&
    isWhole(value)
  return isValid ? (value as A) : undefined
}

const parseSnapshot = (text: string): Snapshot | undefined =>
  parse<Snapshot>(text, ({ cookie }) => typeof cookie === "string")

const parseIncrement = (text: string): Increment | undefined =>
  parse<Increment>(
    text,
    ({ finished, token, newestToken = null }) => Number.isInteger(finished) && [token, newestToken].every(isTextOrNull)
  )

/** Undefined if nothing is stored. It only reads. */
export const readCheckpoint = (
  { store, key }: WatchCheckpoint,
  search: SearchFields
): Effect.Effect<Stored | undefined, CheckpointFailed | InvalidCookie> =>
  Effect.gen(function* () {
    const refuse = (why: string): Effect.Effect<never, InvalidCookie> =>
      Effect.fail(new InvalidCookie({ base: search.base, reason: `the checkpoint under "${key}" ${why}` }))
    const get = (name: string | number): Effect.Effect<string, CheckpointFailed | InvalidCookie> =>
      storedText(store, `${key}.${name}`).pipe(
        Effect.mapError((cause) => new CheckpointFailed({ key, action: "read", cause })),
        Effect.map((text) => text ?? ""),
        Effect.tap((text) => (isFromLaterRelease(text) ? refuse("is from a later release") : Effect.void))
      )

    const texts = [yield* get("a"), yield* get("b")]
    const [a, b] = texts.map(parseSnapshot)
    const snapshot = a && b ? (a.generation > b.generation ? a : b) : (a ?? b)
    if (snapshot === undefined) {
      // Only the very first write can be cut short with nothing to fall back on, and nothing was delivered before it.
      const isOurs = openings.some((opening) => opening.startsWith(texts[0].slice(0, opening.length)))
      return isOurs && texts[1] + (yield* get(0)) === "" ? undefined : yield* refuse("is damaged")
    }

    const { generation } = snapshot
    const incrementAt = (index: number): Effect.Effect<Increment | undefined, CheckpointFailed | InvalidCookie> =>
      Effect.map(get(index), (text) => {
        const increment = parseIncrement(text)
        return increment?.generation === generation ? increment : undefined
      })
    const content = yield* Either.match(decodeCookie(search, snapshot.cookie), {
      onLeft: Effect.fail,
      onRight: Effect.succeed
    })
    let { serverCookie, newestCookie } = content
    let { steps } = snapshot
    let increments = 0
    for (let increment; (increment = yield* incrementAt(increments)); increments++) {
      steps = steps.concat(increment.steps)
      for (const step of steps.slice(0, increment.finished)) applyStep(content.entries, step)
      steps = steps.slice(increment.finished)
      serverCookie = decodeServerCookie(increment.token)
      newestCookie = decodeServerCookie(increment.newestToken ?? increment.token)
    }
    if (yield* incrementAt(increments + 1)) return yield* refuse("is damaged")
    // The consumer may have the old values of these or the new ones.
    for (const [id] of steps) {
      const reported = content.entries.get(id)
      if (reported) reported.digest = unknownDigest
    }
    return {
      keys: { slot: snapshot === a ? "a" : "b", generation, increments },
      content: { ...content, serverCookie, newestCookie },
      uncommitted: steps.filter(([, from, to]) => from !== to)
    }
  })

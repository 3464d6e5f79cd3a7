// What a checkpoint stores: a snapshot, and increments after it. A store need not write atomically, so no key that
// a restart depends on is ever overwritten, and a value that was cut short counts as not written.
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { CheckpointFailed, InvalidCookie } from "../errors/watch.js"
import type { SearchFields } from "../protocol/requests.js"
import type { WatchCheckpoint } from "../services/watch.js"
import { decodeCookie, decodeServerCookie, type CookieContent } from "./cookie.js"
import { applyStep, type Step } from "./state.js"

interface Written {
  /** Ties the records to their snapshot. */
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
}

/** Which keys a checkpoint takes up. */
export interface UsedKeys {
  readonly slot: "a" | "b"
  readonly generation: number
  readonly records: number
}

interface Stored {
  readonly keys: UsedKeys
  readonly place: CookieContent
  /** The steps after `place` that the consumer may or may not have taken. */
  readonly uncommitted: ReadonlyArray<Step>
}

const opening = '{"generation":'

const isStep = (step: unknown): boolean =>
  Array.isArray(step) &&
  step.length === 3 &&
  step.every((part, at) => typeof part === "string" || (at && part === null))

const parse = <A extends Written>(text: string, isWhole: (value: A) => boolean): A | undefined => {
  try {
    const value: A = JSON.parse(text)
    return Number.isInteger(value.generation) && value.steps.every(isStep) && isWhole(value) ? value : undefined
  } catch {
    return undefined
  }
}

const isSnapshot = ({ cookie }: Snapshot): boolean => typeof cookie === "string"

const isRecord = ({ finished, token }: Increment): boolean =>
  Number.isInteger(finished) && (token === null || typeof token === "string")

/** Undefined if nothing is stored. */
export const readCheckpoint = (
  { store, key }: WatchCheckpoint,
  search: SearchFields
): Effect.Effect<Stored | undefined, CheckpointFailed | InvalidCookie> =>
  Effect.gen(function* () {
    const get = (name: string | number): Effect.Effect<string, CheckpointFailed> =>
      Effect.mapBoth(store.get(`${key}.${name}`), {
        onFailure: (cause) => new CheckpointFailed({ key, action: "read", cause }),
        onSuccess: Option.getOrElse(() => "")
      })
    const damaged = new InvalidCookie({ base: search.base, reason: `the checkpoint under "${key}" is damaged` })

    const texts = [yield* get("a"), yield* get("b")]
    const [a, b] = texts.map((text) => parse(text, isSnapshot))
    const snapshot = a && b ? (a.generation > b.generation ? a : b) : (a ?? b)
    if (snapshot === undefined) {
      // Only the very first write can be cut short with nothing to fall back on, and nothing was delivered before it.
      const isFirstWrite = opening.startsWith(texts[0].slice(0, opening.length)) && texts[1] + (yield* get(0)) === ""
      return isFirstWrite ? undefined : yield* damaged
    }

    const { generation } = snapshot
    const recordAt = (index: number): Effect.Effect<Increment | undefined, CheckpointFailed> =>
      Effect.map(get(index), (text) => {
        const record = parse(text, isRecord)
        return record?.generation === generation ? record : undefined
      })
    const place = yield* decodeCookie(search, snapshot.cookie)
    let { serverCookie } = place
    let uncommitted = snapshot.steps
    let records = 0
    for (let record; (record = yield* recordAt(records)); records++) {
      const steps = uncommitted.concat(record.steps)
      for (const step of steps.slice(0, record.finished)) applyStep(place.entries, step)
      uncommitted = steps.slice(record.finished)
      serverCookie = decodeServerCookie(record.token)
    }
    if (yield* recordAt(records + 1)) return yield* damaged
    return {
      keys: { slot: snapshot === a ? "a" : "b", generation, records },
      place: { ...place, serverCookie },
      uncommitted
    }
  })

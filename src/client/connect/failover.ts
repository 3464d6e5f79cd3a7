import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { describeCause } from "../../errors/attempt.js"
import { ConnectionFailed } from "../../errors/transport.js"
import type { Endpoint } from "../../protocol/url.js"
import type { Line } from "./ask.js"
import { type BindMode, type OpenFailure, openLine } from "./open.js"
import type { Settings } from "../settings.js"

/** A server to try before the others, or instead of them. */
export interface Wish {
  readonly first?: Endpoint | undefined
  readonly only?: Endpoint | undefined
}

/** Opens a line to the first server that will have it, and hands it to `keep`. */
export type Dial = (wish: Wish, keep: (line: Line) => void) => Effect.Effect<void, OpenFailure>

/** A server that was slow to fail goes last for this long, so that each new connection does not wait for it again. */
const penaltyMillis = 30_000
const penalisedUntil = new WeakMap<Endpoint, number>()

/** Faults of one server. Any other, above all a refused bind, would only be repeated and count towards a lockout. */
const serverFaults: ReadonlyArray<OpenFailure["_tag"]> = [
  "ConnectionFailed",
  "TlsFailed",
  "ProtocolViolation",
  "Busy",
  "Unavailable"
]

export const isTransient = (error: OpenFailure): boolean =>
  "transient" in error ? error.transient : error._tag === "Busy" || error._tag === "Unavailable"

const allFailed = (failures: ReadonlyArray<readonly [Endpoint, OpenFailure]>): OpenFailure => {
  const errors = failures.map(([, error]) => error)
  if (errors.length === 1 || errors.every(({ _tag }) => _tag === "TlsFailed")) return errors[0]
  return new ConnectionFailed({
    url: failures.map(([{ url }]) => url).join(", "),
    reason: errors.map((error) => ("reason" in error ? error.reason : describeCause(error))).join("; "),
    cause: new AggregateError(errors),
    transient: errors.some(isTransient)
  })
}

export const makeDial = (settings: Settings, mode: BindMode): Dial => {
  const { endpoints } = settings
  let turn = 0

  const order = (wish: Wish): ReadonlyArray<Endpoint> => {
    if (wish.only) return [wish.only]
    const first = wish.first ? endpoints.indexOf(wish.first) : settings.roundRobin ? turn++ % endpoints.length : 0
    const penalty = (endpoint: Endpoint): number => Number((penalisedUntil.get(endpoint) ?? 0) > performance.now())
    return [...endpoints.slice(first), ...endpoints.slice(0, first)].sort((a, b) => penalty(a) - penalty(b))
  }

  return (wish, keep) =>
    Effect.gen(function* () {
      const failures: Array<readonly [Endpoint, OpenFailure]> = []
      for (const endpoint of order(wish)) {
        const startedAt = performance.now()
        const outcome = yield* Effect.either(openLine(endpoint, settings, mode, keep))
        if (Either.isRight(outcome)) return
        const unansweredLogin = outcome.left._tag === "ConnectionFailed" && !outcome.left.transient
        if (unansweredLogin || !serverFaults.includes(outcome.left._tag)) return yield* outcome.left
        failures.push([endpoint, outcome.left])
        const now = performance.now()
        if (now - startedAt > settings.connectTimeout / 2) penalisedUntil.set(endpoint, now + penaltyMillis)
      }
      return yield* allFailed(failures)
    })
}

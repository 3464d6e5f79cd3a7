// Which of several servers a new connection goes to.
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { leftOf } from "../../compat/either.js"
import { describeCause } from "../../errors/attempt.js"
import { ConnectionFailed } from "../../errors/transport.js"
import type { Endpoint } from "../../protocol/url.js"
import type { Settings } from "../settings.js"
import type { OpenFailure } from "./open.js"

export interface ServerChoice {
  /** The server to try before the others. */
  readonly first?: Endpoint | undefined
  /** Asked when that has failed. If it still answers, the others are not tried. */
  readonly stillAnswers?: (() => Promise<boolean>) | undefined
}

/** A server that was slow to fail goes last for this long, so that each new connection does not wait for it again. */
const penaltyMillis = 30_000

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

export class ServerList {
  private readonly penalisedUntil = new Map<Endpoint, number>()
  private turn = 0

  constructor(private readonly settings: Settings) {}

  /** Opens a connection to the first server that will have it. */
  connect(
    choice: ServerChoice,
    open: (endpoint: Endpoint) => Effect.Effect<void, OpenFailure>
  ): Effect.Effect<void, OpenFailure> {
    return Effect.gen(this, function* () {
      const failures: Array<readonly [Endpoint, OpenFailure]> = []
      for (const endpoint of this.order(choice)) {
        const startedAt = performance.now()
        const penalise = Effect.sync(() => this.penaliseIfSlow(endpoint, startedAt))
        const outcome = yield* Effect.either(Effect.onInterrupt(open(endpoint), () => penalise))
        if (Either.isRight(outcome)) return
        const error = leftOf(outcome)
        const isUnansweredLogin = error._tag === "ConnectionFailed" && !error.transient
        if (isUnansweredLogin || !serverFaults.includes(error._tag)) return yield* Effect.fail(error)
        failures.push([endpoint, error])
        yield* penalise
        const mayStay = endpoint === choice.first && this.settings.endpoints.length > 1
        if (mayStay && choice.stillAnswers && (yield* Effect.promise(choice.stillAnswers))) break
      }
      return yield* Effect.fail(allFailed(failures))
    })
  }

  private order({ first, stillAnswers }: ServerChoice): ReadonlyArray<Endpoint> {
    const { endpoints, roundRobin } = this.settings
    const start = first ? endpoints.indexOf(first) : roundRobin ? this.turn++ % endpoints.length : 0
    const penalty = (endpoint: Endpoint): number =>
      Number(!(stillAnswers && endpoint === first) && (this.penalisedUntil.get(endpoint) ?? 0) > performance.now())
    return [...endpoints.slice(start), ...endpoints.slice(0, start)].sort((a, b) => penalty(a) - penalty(b))
  }

  private penaliseIfSlow(endpoint: Endpoint, startedAt: number): void {
    const now = performance.now()
    const { connectTimeout, timeout } = this.settings
    if (now - startedAt > Math.min(connectTimeout, timeout) / 2) this.penalisedUntil.set(endpoint, now + penaltyMillis)
  }
}

import type { Attempt } from "../errors/attempt.js"
import { NotAttempted } from "../errors/transport.js"
import { dnKey } from "../model/dnKey.js"
import type { WriteError } from "../services/errors.js"
import type { Footprint } from "./dependencies.js"

/** After an outage items are refused for this long, where each would otherwise sit through the retries itself. */
const outageMillis = 5000
/** An unanswered write may yet take effect. For this long no write that must follow it is sent. */
const doubtMillis = 60_000

interface Brake {
  readonly cause: WriteError
  readonly until: number
}

const isUnsent = ({ _tag }: WriteError): boolean =>
  _tag === "ConnectionFailed" || _tag === "TlsFailed" || _tag === "OperationTimeout"

/** Decides, from a batch's failures so far, which of its later items must not be sent. */
export class Brakes {
  private onAll: Brake | undefined
  private readonly onEntry = new Map<string, Brake>()
  private readonly failed = new Map<string, WriteError>()

  constructor(private readonly stopOnError: boolean) {}

  /** Takes note of a failure, and gives the error to report for it. */
  record(attempt: Attempt, footprint: Footprint | undefined, error: WriteError): WriteError | NotAttempted {
    const now = performance.now()
    for (const key of footprint?.changes ?? [dnKey(attempt.dn ?? "")]) this.failed.set(key, error)
    if (this.stopOnError) this.onAll = { cause: error, until: Infinity }
    else if (isUnsent(error)) this.onAll = { cause: error, until: now + outageMillis }
    if (error._tag === "OutcomeUnknown") {
      for (const [key, { until }] of this.onEntry) if (until <= now) this.onEntry.delete(key)
      for (const key of footprint?.changes ?? []) this.onEntry.set(key, { cause: error, until: now + doubtMillis })
    }
    return isUnsent(error) ? new NotAttempted({ ...attempt, cause: error }) : error
  }

  refusal(attempt: Attempt, footprint: Footprint | undefined): NotAttempted | undefined {
    const cause = footprint?.prerequisites.map((key) => this.failed.get(key)).find((error) => error)
    if (cause) {
      for (const key of footprint!.changes) this.failed.set(key, cause)
      return new NotAttempted({ ...attempt, cause })
    }
    if (this.onAll === undefined && this.onEntry.size === 0) return undefined
    const keys = footprint ? [...footprint.changes, ...footprint.reliesOn] : []
    const brakes = [this.onAll, ...keys.map((key) => this.onEntry.get(key))]
    const brake = brakes.find((candidate) => candidate && candidate.until > performance.now())
    return brake && new NotAttempted({ ...attempt, cause: brake.cause })
  }
}

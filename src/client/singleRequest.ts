import * as Effect from "effect/Effect"
import type { Attempt } from "../errors/attempt.js"
import { errorForResult, type ResultErrorOf } from "../errors/byOperation.js"
import type { ConfidentialityRequired } from "../errors/results.js"
import { OutcomeUnknown } from "../errors/transport.js"
import type { Result } from "../protocol/replies.js"
import type { Request } from "../protocol/requests.js"
import type { SendError } from "../services/errors.js"
import type { Settings } from "./settings.js"
import { afterNotifying } from "./callbacks.js"
import { observe } from "./telemetry.js"
import type { Claim } from "./pool/connection.js"
import type { Pool } from "./pool/pool.js"
import { detailsOf } from "./resultDetails.js"
import type { Call, CallOptions } from "./requestOptions.js"
import { Conversation, type ConversationError } from "./request.js"
import { converse } from "./binding.js"
import { retrying } from "./operations/retry.js"

/** A read may be sent again. A write may not, and neither may a bind, which counts towards a lockout. */
type Kind = "read" | "write" | "bind"

type ErrorOf<K extends Kind> = K extends "write"
  ? SendError | ConfidentialityRequired | OutcomeUnknown
  : ConversationError

/** One request, and what its result means. */
interface Exchange<K extends Kind, A, E> {
  readonly kind: K
  readonly attempt: Attempt
  readonly request: Request
  readonly interpret: (result: Result) => Effect.Effect<A, E>
}

class SingleRequest extends Conversation {
  readonly lease = "none"
  readonly prefer: Claim["prefer"]

  constructor(
    call: Call,
    private readonly kind: Kind,
    private readonly request: Request,
    private readonly resume: (outcome: Effect.Effect<Result, ConversationError | OutcomeUnknown>) => void
  ) {
    super(call)
    this.prefer = kind === "write" ? "writer" : undefined
  }

  protected begin(): void {
    this.send(this.request, this.call.options.controls)
  }

  protected answered(result: Result): void {
    this.stop()
    this.resume(Effect.succeed(result))
  }

  protected failed(error: ConversationError): void {
    const unanswered =
      error._tag === "ConnectionLost" || error._tag === "OperationTimeout" || error._tag === "ProtocolViolation"
    const { operation, dn } = this.call.observation.subject
    const unknown = this.kind === "write" && this.reachedServer && unanswered
    this.resume(Effect.fail(unknown ? new OutcomeUnknown({ operation, dn, cause: error }) : error))
  }
}

export const exchange = <K extends Kind, A, E extends { readonly _tag: string; readonly message: string }>(
  settings: Settings,
  pool: Pool,
  options: CallOptions,
  { kind, attempt, request, interpret }: Exchange<K, A, E>
): Effect.Effect<A, E | ErrorOf<K>> =>
  observe(settings, attempt, (observation) => {
    const call: Call = { pool, options, observation, since: observation.startedAt }
    const once = converse<Result, ConversationError | OutcomeUnknown>(
      call,
      (resume) => new SingleRequest(call, kind, request, resume)
    )
    const answer = retrying(settings, call, once, (error) => kind === "read" || error._tag !== "ConnectionLost")
    return Effect.flatMap(answer as Effect.Effect<Result, ErrorOf<K>>, (result) =>
      afterNotifying(options.onControls, result.controls, interpret(result))
    )
  })

/** The usual meaning of a result: code 0 is success, and any other is the operation's error. */
export const successOf =
  <A extends Attempt>(attempt: A, secrets?: () => ReadonlyArray<string>) =>
  (result: Result): Effect.Effect<Result, ResultErrorOf<A["operation"]>> =>
    result.code === 0 ? Effect.succeed(result) : Effect.fail(errorForResult(detailsOf(attempt, result, secrets?.())))

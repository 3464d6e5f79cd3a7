import * as Effect from "effect/Effect"
import type { Operation } from "../../errors/attempt.js"
import type { RawControl } from "../../errors/resultError.js"
import { ConnectionFailed, ProtocolViolation } from "../../errors/transport.js"
import type { Result } from "../../protocol/replies.js"
import type { Request } from "../../protocol/requests.js"
import type { Fault, Session } from "../../protocol/session.js"
import type { Endpoint } from "../../protocol/url.js"
import { traceOf } from "../trace.js"

/** A session and the server at its other end. */
export interface Line {
  readonly session: Session
  readonly endpoint: Endpoint
}

/** One request on a connection that is still being set up. Whoever gives up on it closes the socket. */
export const ask = (
  { session, endpoint }: Line,
  operation: Operation,
  request: Request,
  controls: ReadonlyArray<RawControl> = []
): Effect.Effect<Result, ConnectionFailed | ProtocolViolation> =>
  Effect.withFiberRuntime((fiber) =>
    Effect.async((resume) => {
      const onFault = ({ kind, reason, cause }: Fault): void =>
        resume(
          kind === "violation"
            ? new ProtocolViolation({ operation, reason })
            : new ConnectionFailed({ url: endpoint.url, reason, cause, transient: true })
        )
      if (session.fault) return onFault(session.fault)
      session.send(request, controls, {
        onResult: (result) => resume(Effect.succeed(result)),
        onFault,
        trace: traceOf(fiber)
      })
    })
  )

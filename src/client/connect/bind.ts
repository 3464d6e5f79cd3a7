import * as Effect from "effect/Effect"
import { describeCause } from "../../errors/attempt.js"
import type { ResultErrorOf } from "../../errors/byOperation.js"
import { InvalidConfig } from "../../errors/input.js"
import { resultTable } from "../../errors/resultTable.js"
import { type ConnectionFailed, ProtocolViolation } from "../../errors/transport.js"
import { passwordPolicy } from "../../model/controlRequests.js"
import * as Requests from "../../protocol/requests.js"
import type { SaslMechanism } from "../../services/connectionOptions.js"
import { ask, type Line } from "./ask.js"
import { bindError } from "./bindResult.js"
import { currentPassword } from "./credentials.js"
import { unlessJustRefused } from "./lockout.js"
import type { Settings } from "../settings.js"

export type BindFailure = ResultErrorOf<"bind"> | ConnectionFailed | ProtocolViolation | InvalidConfig

const mostSaslSteps = 100

const saslBind = (line: Line, mechanism: SaslMechanism): Effect.Effect<void, BindFailure> =>
  Effect.gen(function* () {
    const violation = (cause: unknown): ProtocolViolation =>
      new ProtocolViolation({ operation: "bind", reason: `in ${mechanism.name}, ${describeCause(cause)}` })
    const exchange = yield* Effect.mapError(mechanism.start({ host: line.endpoint.host }), (cause) =>
      cause instanceof InvalidConfig ? cause : new InvalidConfig({ option: "sasl", reason: describeCause(cause) })
    )
    let response = exchange.initial
    for (let step = 0; step < mostSaslSteps; step++) {
      const result = yield* ask(line, "bind", Requests.saslBind(mechanism.name, response))
      if (result.code !== resultTable.SaslBindInProgress.code) {
        const error = bindError(result, { dn: "", password: "", allowMustChange: true })
        return yield* error ?? Effect.mapError(exchange.finish?.(result.value) ?? Effect.void, violation)
      }
      if (exchange.step === undefined) return yield* violation("the server sent a challenge where none was due")
      response = yield* Effect.mapError(exchange.step(result.value ?? new Uint8Array()), violation)
    }
    return yield* violation(`the exchange did not end in ${mostSaslSteps} steps`)
  })

const simpleBind = (
  line: Line,
  settings: Settings,
  password: string,
  allowMustChange: boolean
): Effect.Effect<void, BindFailure> =>
  Effect.gen(function* () {
    const { bindDn: dn = "" } = settings.credentials
    const result = yield* ask(line, "bind", Requests.simpleBind(dn, password), dn === "" ? [] : [passwordPolicy])
    const error = bindError(result, { dn, password, allowMustChange })
    const harmless = dn === "" && settings.anonymousBindOptional && error?._tag === "InappropriateAuthentication"
    if (error && !harmless) return yield* error
  })

/** Binds even when anonymous: the answer shows that there is an LDAP server at the other end. */
export const bind = (line: Line, settings: Settings, allowMustChange: boolean): Effect.Effect<void, BindFailure> =>
  Effect.gen(function* () {
    const { credentials } = settings
    const password = credentials.password === undefined ? "" : yield* currentPassword(credentials.password)
    const attempt = credentials.sasl
      ? saslBind(line, credentials.sasl)
      : simpleBind(line, settings, password, allowMustChange)
    yield* unlessJustRefused(credentials, password, attempt)
  })

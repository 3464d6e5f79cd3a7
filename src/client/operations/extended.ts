import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import { describeCause } from "../../errors/attempt.js"
import type { InvalidConfig } from "../../errors/input.js"
import { ProtocolViolation } from "../../errors/transport.js"
import { encodeSequence, Reader } from "../../model/ber.js"
import { isOid } from "../../model/checks.js"
import { Oid } from "../../model/oids.js"
import { reveal, type Secret } from "../../model/secrets.js"
import * as Requests from "../../protocol/requests.js"
import type { ExtendedError } from "../../services/errors.js"
import type { LdapConnectionService } from "../../services/LdapConnection.js"
import type { ExtendedResult, PasswordChange, RequestOptions } from "../../services/requests.js"
import { refuse, validating } from "../../model/validate.js"
import { toCallOptions } from "../requestOptions.js"
import { exchange, successOf } from "../singleRequest.js"
import type { Route } from "../route.js"

const checked = validating<InvalidConfig>()

export const extended = (
  { settings, pool, transaction }: Route,
  request: {
    readonly oid: string
    readonly value?: Uint8Array | undefined
    readonly dn?: string | undefined
    readonly secrets?: ReadonlyArray<string>
  },
  requestOptions?: RequestOptions
): Effect.Effect<ExtendedResult, ExtendedError> =>
  checked(() => {
    const { oid, value, dn, secrets = [] } = request
    if (!isOid(oid)) refuse("oid", "expected a numeric OID")
    if (oid === Oid.startTls) refuse("oid", "StartTLS is part of connecting; set `startTls: true`")
    if (value !== undefined && !(value instanceof Uint8Array)) refuse("value", "expected bytes")
    // OpenLDAP cannot queue one, and outside the transaction it would survive an abort.
    if (transaction) refuse("transaction", "an extended operation cannot be part of one")
    const attempt = { operation: "extended", dn } as const
    const success = successOf(attempt, () => secrets)
    return exchange(settings, pool, toCallOptions(settings, requestOptions), {
      kind: "write",
      attempt,
      request: Requests.extended(oid, value),
      interpret: (result) => Effect.map(success(result), ({ oid, value, controls }) => ({ oid, value, controls }))
    })
  })

export const whoAmI = ({ settings, pool }: Route): LdapConnectionService["whoAmI"] => {
  const attempt = { operation: "extended" } as const
  return exchange(settings, pool, toCallOptions(settings), {
    kind: "read",
    attempt,
    request: Requests.extended(Oid.whoAmI),
    interpret: (result) => Effect.map(successOf(attempt)(result), ({ value }) => value?.toString() ?? "")
  })
}

const revealed = (option: string, secret: Secret | undefined): string | undefined => {
  if (secret === undefined) return undefined
  const text = reveal(secret)
  return typeof text === "string" && text !== "" ? text : refuse(option, "it must be text that is not empty")
}

const generatedPassword = (value: Uint8Array | undefined): Option.Option<Redacted.Redacted<string>> => {
  const fields = value?.length ? new Reader(value).sequence() : undefined
  return fields?.peek() === 0x80 ? Option.some(Redacted.make(fields.string(0x80))) : Option.none()
}

export const modifyPassword = (
  route: Route,
  { user, oldPassword, newPassword }: PasswordChange,
  options: RequestOptions | undefined
): ReturnType<LdapConnectionService["modifyPassword"]> =>
  checked(() => {
    // A server takes an empty name to mean the bound user, whose password is not the one that was meant.
    const fields = [revealed("user", user), revealed("oldPassword", oldPassword), revealed("newPassword", newPassword)]
    const value = encodeSequence((writer) =>
      fields.forEach((field, index) => field !== undefined && writer.writeString(field, 0x80 + index))
    )
    const secrets = fields.slice(1).filter((field) => field !== undefined)
    return Effect.flatMap(extended(route, { oid: Oid.passwordModify, value, dn: user, secrets }, options), (result) =>
      Effect.try({
        try: () => generatedPassword(result.value),
        catch: (cause) => new ProtocolViolation({ operation: "extended", dn: user, reason: describeCause(cause) })
      })
    )
  })

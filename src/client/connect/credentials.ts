import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import { InvalidConfig, type InvalidDn } from "../../errors/input.js"
import { checkDn } from "../../model/checks.js"
import { reveal } from "../../model/secrets.js"
import type { Credentials, PasswordSource } from "../../services/connectionOptions.js"
import { raise, refuse } from "../../model/validate.js"

/** Active Directory's `user@domain` and `DOMAIN\user`. */
const accountName = /^(?:[^=]+@[^=@]+|[^=\\]+\\[^=\\]+)$/

export const checkBindName = (name: string): InvalidDn | undefined =>
  accountName.test(name) ? undefined : checkDn(name)

const needsPassword = "it must not be empty or missing, since a server would take that as an anonymous bind"

/** Throws InvalidConfig or InvalidDn. */
export const checkCredentials = ({ bindDn, password, sasl }: Credentials): Credentials => {
  if (sasl !== undefined) {
    if (bindDn || password !== undefined) refuse("sasl", "it takes the place of `bindDn` and `password`")
    return typeof sasl?.start === "function"
      ? { sasl }
      : refuse("sasl", "expected a mechanism, such as `Sasl.external()`")
  }
  const isEmpty = password === undefined || (Redacted.isRedacted(password) && reveal(password) === "")
  if (!bindDn) return isEmpty ? {} : refuse("bindDn", "there is a `password`, but no one to bind as")
  raise(checkBindName(bindDn))
  return isEmpty ? refuse("password", needsPassword) : { bindDn, password }
}

// Only the failure's tag is passed on: its text may quote the secret that it could not read.
const unavailable = (error: unknown): InvalidConfig => {
  const tag = Predicate.hasProperty(error, "_tag") ? ` with ${String(error._tag)}` : ""
  return new InvalidConfig({ option: "password", reason: `the effect that gives it failed${tag}` })
}

export const currentPassword = (source: PasswordSource): Effect.Effect<string, InvalidConfig> => {
  const secret: Effect.Effect<Redacted.Redacted<string>, InvalidConfig> = Effect.isEffect(source)
    ? Effect.mapError(source, unavailable)
    : Effect.succeed(source)
  return Effect.filterOrFail(
    Effect.map(secret, reveal),
    (password) => typeof password === "string" && password !== "",
    () => new InvalidConfig({ option: "password", reason: needsPassword })
  )
}

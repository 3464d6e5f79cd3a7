import * as Effect from "effect/Effect"
import type { PasswordSource, SaslMechanism } from "../../services/connectionOptions.js"
import { currentPassword } from "./credentials.js"
import { scramExchange } from "./scram.js"

/** A user's name and password. */
export interface Login {
  readonly username: string
  readonly password: PasswordSource
  /** Another identity to act as, such as `u:ann` or `dn:uid=ann,dc=example`. */
  readonly authzId?: string | undefined
}

/** Binds as the identity of the TLS client certificate, or over ldapi as the process's user. */
export const external = (options?: Pick<Login, "authzId">): SaslMechanism => ({
  name: "EXTERNAL",
  start: () => Effect.succeed({ initial: Buffer.from(options?.authzId ?? "") })
})

/** Sends the name and the password as they are (RFC 4616), so use it over TLS. */
export const plain = ({ username, password, authzId = "" }: Login): SaslMechanism => ({
  name: "PLAIN",
  start: () =>
    `${authzId}${username}`.includes("\0")
      ? Effect.fail("a name holds a NUL")
      : Effect.map(currentPassword(password), (text) => ({ initial: Buffer.from(`${authzId}\0${username}\0${text}`) }))
})

/** Proves the password without sending it, and refuses a server that cannot prove that it knows it too (RFC 7677). */
export const scramSha256 = ({ username, password, authzId }: Login): SaslMechanism => ({
  name: "SCRAM-SHA-256",
  start: () => Effect.map(currentPassword(password), (text) => scramExchange(username, text, authzId))
})

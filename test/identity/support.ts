import { Effect, Logger, Redacted } from "effect"
import { Entry, type Ldap } from "effect-ldap"
import { connect } from "../support/directory.js"
import { scopedRequestRelay } from "../support/requestRelay.js"
import type { Slapd } from "../support/slapd.js"

export const base = "dc=example,dc=com"
export const people = `ou=people,${base}`
export const dnOf = (uid: string) => `uid=${uid},${people}`
export const as = (uid: string) => ({ bindDn: dnOf(uid), password: Redacted.make(`${uid}pw`) })
export const loginTemplate = dnOf("{login}")

let made = 0

/** An entry that no other test adds. */
export const newcomer = (more = {}, parent = people) =>
  Entry.make(`cn=n${made++},${parent}`, { objectClass: "inetOrgPerson", sn: "New", ...more })

export const unit = (dn: string, more = {}) => Entry.make(dn, { objectClass: "organizationalUnit", ...more })

/** What ldapsearch sees of an entry. */
export const seen = (slapd: Slapd, dn: string, ...attributes: Array<string>) =>
  Effect.promise(async () => (await slapd.ldapsearch({ base: dn, scope: "base", attributes }))[0]?.attributes)

export const relayed = (slapd: Slapd, overrides?: Partial<Ldap.Options>) =>
  Effect.gen(function* () {
    const relay = yield* scopedRequestRelay(slapd.port)
    return { relay, ldap: yield* connect(slapd, { url: relay.url, ...overrides }) }
  })

export const outcomeOf = (effect: Effect.Effect<unknown, { readonly _tag: string }>) =>
  Effect.match(effect, { onSuccess: () => "ok", onFailure: ({ _tag }) => _tag })

export const tagsOf = ({ failures }: { failures: ReadonlyArray<{ error: { _tag: string } }> }) =>
  failures.map(({ error }) => error._tag)

/** The effect's value, and what it logged. */
export const logged = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.suspend(() => {
    const lines: Array<string> = []
    const logger = Logger.make(({ message }) => void lines.push(String(message)))
    return Effect.map(Effect.provide(effect, Logger.replace(Logger.defaultLogger, logger)), (value) => ({
      value,
      lines
    }))
  })

// A scripted directory of a few people, to which each test adds the habits of one kind of server.
import { Effect, Redacted } from "effect"
import { Ldap } from "effect-ldap"
import { scopedScripted } from "../support/directory.js"
import { elements, isFeatureProbe } from "../support/requests.js"
import type { Attributes, Reply, ScriptedRequest } from "../support/scripted.js"

export const base = "dc=example,dc=com"
export const dnOf = (uid: string) => `uid=${uid},ou=People,${base}`
export const loginTemplate = dnOf("{login}")
export const byTemplate = { loginTemplate, bindDn: undefined, password: undefined }
export const password = "Right-Secret-1"
export const policyOid = "1.3.6.1.4.1.42.2.27.8.5.1"

export const person = (uid: string): Attributes => ({
  objectClass: ["inetOrgPerson"],
  uid,
  cn: uid,
  sn: "Lind",
  mail: `${uid}@example.com`
})

export interface Request extends ScriptedRequest {
  /** The name of the last successful bind on this connection. */
  readonly boundAs: string
  /** How many binds this connection had before. */
  readonly earlierBinds: number
  readonly hasApprox: boolean
}

/** What it leaves unanswered gets the usual answer. */
export type Habit = (request: Request, reply: Reply) => unknown

export interface Habits {
  readonly habit?: Habit
  readonly entries?: Readonly<Record<string, Attributes>>
  /** What its root DSE holds besides `namingContexts`. */
  readonly rootDse?: Attributes
  /** Names that bind, besides the entries' DNs. */
  readonly names?: ReadonlyArray<string>
  /** Whether it closes the connection after a search that fails, as the Go library of GLAuth and authentik does. */
  readonly closesAfterFailure?: boolean
}

const [and, or, not, equal, present, approx] = [0xa0, 0xa1, 0xa2, 0xa3, 0x87, 0xa8]

const usesApprox = (filter: Buffer): boolean =>
  elements(filter).some(({ tag, content }) => tag === approx || ([and, or, not].includes(tag) && usesApprox(content)))

/** `~=` matches nothing. */
const matches = (filter: Buffer, entry: Attributes): boolean => {
  const [{ tag, content }] = elements(filter)
  const lower = (text: unknown) => String(text).toLowerCase()
  const values = (name: Buffer) =>
    Object.entries(entry).flatMap(([held, values]) => (lower(held) === lower(name) ? [values].flat().map(lower) : []))
  if (tag === present) return values(content).length > 0
  const parts = elements(content)
  if (tag === and) return parts.every(({ whole }) => matches(whole, entry))
  if (tag === or) return parts.some(({ whole }) => matches(whole, entry))
  if (tag === not) return !matches(content, entry)
  return tag === equal && values(parts[0].content).includes(lower(parts[1].content))
}

const everyone = Object.fromEntries(["ann", "bob", "service"].map((uid) => [dnOf(uid), person(uid)]))

export const smallServer = ({ habit, entries = everyone, rootDse, names = [], closesAfterFailure }: Habits = {}) =>
  Effect.gen(function* () {
    const sessions: Array<{ boundAs: string; earlierBinds: number; isClosed?: boolean }> = []
    const requests: Array<Request> = []

    const search = ({ dn, scope, filter, paging }: Request, reply: Reply) => {
      if (dn === "") reply.entry("", { namingContexts: base, ...rootDse })
      else if (!dn.endsWith(base) || (scope === "base" && !entries[dn])) return reply.result({ code: 32 })
      for (const [name, entry] of Object.entries(dn === "" ? {} : entries)) {
        if ((scope === "base" ? name === dn : name.endsWith(dn)) && matches(filter!, entry)) reply.entry(name, entry)
      }
      return paging ? reply.page() : reply.result()
    }

    const usual = (request: Request, reply: Reply) => {
      const { operation, dn, credentials } = request
      if (operation === "search") return search(request, reply)
      if (operation === "extended") return reply.result({ code: 2 })
      if (operation === "compare") return reply.result({ code: 6 })
      if (operation !== "bind" || dn === "") return reply.result()
      const isKnown = dn in entries || dn === dnOf("service") || names.includes(dn)
      reply.result({ code: isKnown && String(credentials) === password ? 0 : 49 })
    }

    const server = yield* scopedScripted(
      async (scripted, plain) => {
        const session = (sessions[scripted.connection] ??= { boundAs: "", earlierBinds: 0 })
        if (session.isClosed) return
        const request = { ...scripted, ...session, hasApprox: !!scripted.filter && usesApprox(scripted.filter) }
        const { operation } = request
        if (operation === "unbind") return
        requests.push(request)
        if (operation === "bind") session.earlierBinds++
        let isAnswered = false
        const reply: Reply = {
          ...plain,
          extended: (response) => ((isAnswered = true), plain.extended(response)),
          page: (cookie) => ((isAnswered = true), plain.page(cookie)),
          close: (how) => ((isAnswered = session.isClosed = true), plain.close(how)),
          result: (result) => {
            isAnswered = true
            plain.result(result)
            if (operation === "bind") session.boundAs = result?.code ? "" : request.dn
            if (operation === "search" && result?.code && closesAfterFailure) reply.close()
          }
        }
        await habit?.(request, reply)
        if (!isAnswered) usual(request, reply)
      },
      { scriptsProbe: true }
    )

    return {
      url: server.url,
      requests,
      accepted: () => server.accepted,
      bindsOf: (name: string) => requests.filter(({ operation, dn }) => operation === "bind" && dn === name),
      probes: () => requests.filter(isFeatureProbe),
      /** The requests that an effect causes. */
      during: <A, E, R>(effect: Effect.Effect<A, E, R>) =>
        Effect.suspend(() => {
          const before = requests.length
          return Effect.map(effect, () => requests.slice(before))
        }),
      connect: (options?: Partial<Ldap.Options>) => connectTo(server.url, options)
    }
  })

export const connectTo = (url: string, options?: Partial<Ldap.Options>) =>
  Ldap.make({
    url,
    base,
    bindDn: dnOf("service"),
    password: Redacted.make(password),
    searchAttributes: ["uid", "cn"],
    ...options
  })

export const as = (bindDn: string, secret = password) => ({ bindDn, password: Redacted.make(secret) })

export const isBindOf = (uid: string, { operation, dn }: Request) => operation === "bind" && dn === dnOf(uid)

export const hasPolicyControl = ({ controls }: Request) => controls.some(({ oid }) => oid === policyOid)

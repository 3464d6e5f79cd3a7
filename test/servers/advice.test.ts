import { describe, expect, it } from "@effect/vitest"
import { ConfigProvider, Effect, Logger, Redacted, Stream } from "effect"
import { Ldap } from "effect-ldap"
import { anonymous, connect, scopedRelay, scopedSlapd, sharedSlapd } from "../support/directory.js"
import { freePort, loopback } from "../support/ports.js"
import { smallServer } from "./smallServer.js"

const slapd = sharedSlapd()
const loginTemplate = "uid={login},ou=people,dc=example,dc=com"
const accounts = [{}, anonymous, { ...anonymous, loginTemplate }]

const messageOf = <A, R>(effect: Effect.Effect<A, Error, R>) =>
  Effect.map(Effect.flip(effect), (error) => error.message)

describe("the wrong scheme for the port", () => {
  it.scopedLive("is said in every TLS mode, with the scheme to try", () =>
    Effect.gen(function* () {
      for (const account of accounts) {
        for (const startTls of [false, true]) {
          const at = (url: string) => messageOf(connect(slapd, { ...account, startTls, url }))
          expect(yield* at(`ldaps://${loopback}:${slapd.port}`)).toContain("try ldap:// with `startTls: true`")
          expect(yield* at(`ldap://${loopback}:${slapd.ldapsPort}`)).toContain("try ldaps://")
        }
      }
    })
  )

  it.scopedLive("is said for each of several servers", () =>
    Effect.gen(function* () {
      const url = [`ldaps://${loopback}:${slapd.port}`, `ldap://${loopback}:${slapd.ldapsPort}`]
      expect(yield* messageOf(connect(slapd, { url }))).toMatch(/try ldap:\/\/ with.*try ldaps:\/\//)
    })
  )

  it.scopedLive("is not suspected where nothing listens, or the server has spoken", () =>
    Effect.gen(function* () {
      const closed = yield* messageOf(connect(slapd, { url: `ldap://${loopback}:${yield* Effect.promise(freePort)}` }))
      expect(closed).toMatch(/check the host and the port, and that the server is running\.$/)
      const server = yield* smallServer({ habit: ({ operation }, reply) => operation === "bind" && reply.close() })
      expect(yield* messageOf(server.connect())).not.toContain("ldaps://")
    })
  )
})

describe("a failure of TLS says what to try next", () => {
  it.scopedLive("for an unknown authority, another name, an expired certificate and none", () =>
    Effect.gen(function* () {
      const own = yield* scopedSlapd({ overlays: false })
      for (const [certificate, advice] of [
        ["untrusted", /`caPath` or `tls.ca`\.$/],
        ["misnamed", /elsewhere\.invalid.*`tls.servername`\.$/s],
        ["expired", /renewed, or check this machine's clock\.$/]
      ] as const) {
        yield* Effect.promise(() => own.restart({ certificate }))
        for (const transport of [{ url: own.ldapsUrl }, { startTls: true }]) {
          expect(yield* messageOf(connect(own, { ...transport, tls: { ca: own.ca } }))).toMatch(advice)
          if (certificate !== "misnamed") continue
          yield* connect(own, { ...transport, tls: { ca: own.ca, servername: "elsewhere.invalid" } })
        }
      }
      yield* Effect.promise(() => own.restart({ tls: false }))
      expect(yield* messageOf(connect(own, { startTls: true }))).toContain("try its ldaps:// port")
    })
  )

  it.scopedLive("for a server that wants it, and the advice works", () =>
    Effect.gen(function* () {
      const own = yield* scopedSlapd({ overlays: false })
      for (const globalConfig of ["security tls=1", "security simple_bind=128"]) {
        yield* Effect.promise(() => own.restart({ globalConfig }))
        for (const account of accounts) {
          const logIn = (options?: Partial<Ldap.Options>) =>
            Effect.flatMap(connect(own, { ...account, ...options }), (ldap) => ldap.authenticate("bob", "bobpw"))
          expect(yield* messageOf(logIn())).toContain("turn on TLS with an ldaps:// URL or `startTls: true`")
          yield* logIn({ startTls: true, tls: { ca: own.ca } })
        }
      }
    })
  )
})

describe("learning what a server supports", () => {
  it.scopedLive("sends nothing but the request for StartTLS in clear text, whatever the answer", () =>
    Effect.gen(function* () {
      for (const answer of ["refuse", "hang up"]) {
        const server = yield* smallServer({ habit: (_, reply) => answer === "hang up" && reply.close() })
        for (const account of accounts) yield* Effect.flip(server.connect({ ...account, startTls: true }))
        expect(server.requests.map(({ oid }) => oid)).toEqual(Array(3).fill("1.3.6.1.4.1.1466.20037"))
      }
    })
  )

  it.scopedLive("happens inside TLS", () =>
    Effect.gen(function* () {
      const relay = yield* scopedRelay(slapd.port, { record: true })
      const ldap = yield* connect(slapd, { url: relay.url, startTls: true, tls: { ca: slapd.ca } })
      yield* ldap.authenticate("bob", "bobpw")
      const sent = relay.recorded("toServer").toString("latin1")
      expect(sent.match(/1\.3\.6\.1\.4\.1\.1466\.20037/g)).toHaveLength(2)
      expect(sent).not.toMatch(/supportedControl|dc=example|bobpw/)
    })
  )
})

describe("a refused bind at start-up says what to try next", () => {
  it.scopedLive("on slapd", () =>
    Effect.gen(function* () {
      for (const account of [{ password: Redacted.make("wrong") }, { bindDn: "admin" }]) {
        expect(yield* messageOf(connect(slapd, account))).toMatch(/check `password`, and that `bindDn`/)
      }
    })
  )

  it.scopedLive("whatever the result", () =>
    Effect.gen(function* () {
      for (const code of [1, 2, 7, 19, 32, 48, 49, 50, 53, 64, 80]) {
        const server = yield* smallServer({ habit: (_, reply) => reply.result({ code }) })
        for (const account of [{}, anonymous]) {
          expect(yield* messageOf(server.connect(account)), `${code}`).toContain("`bindDn`")
        }
      }
    })
  )
})

describe("a base that does not exist", () => {
  it.scopedLive("gives the server's naming contexts, in a search, a stream, a page and a login", () =>
    Effect.gen(function* () {
      for (const base of ["dc=exmaple,dc=com", "ou=staff,dc=example,dc=com"]) {
        const ldap = yield* connect(slapd, { base })
        const sortBy = [{ attribute: "cn", rule: "caseIgnoreOrderingMatch" }]
        for (const call of [
          ldap.simpleSearch("bob"),
          ldap.findOne({ filter: "(uid=bob)" }),
          Stream.runDrain(ldap.searchStream()),
          ldap.searchPage({ sortBy, page: 1, pageSize: 5 }),
          ldap.authenticate("bob", "bobpw")
        ] as Array<Effect.Effect<unknown, Error>>) {
          expect(yield* messageOf(call)).toMatch(/check `base`: the server holds .*"dc=example,dc=com"/)
        }
      }
    })
  )

  it.scopedLive("gives them after a time when the root DSE could not be read, and reads them once", () =>
    Effect.gen(function* () {
      let isBusy = true
      const server = yield* smallServer({
        habit: ({ operation, dn }, reply) => operation === "search" && dn === "" && isBusy && reply.close()
      })
      const ldap = yield* server.connect({ base: "dc=other", passwordPolicy: false })
      expect(yield* messageOf(ldap.search())).toMatch(/check `base`\.$/)
      isBusy = false
      expect(yield* messageOf(ldap.search())).toContain('the server holds "dc=example,dc=com"')
      expect(yield* server.during(Effect.flip(ldap.search()))).toHaveLength(1)
    })
  )
})

describe("a URL that says more than the server", () => {
  const withWarnings = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
    Effect.suspend(() => {
      const lines: Array<string> = []
      const logger = Logger.make(({ message }) => lines.push(String(message)))
      return Effect.as(Effect.provide(effect, Logger.replace(Logger.defaultLogger, logger)), lines)
    })

  const fromEnvironment = (LDAP_URL: string) =>
    Effect.void.pipe(
      Effect.provide(Ldap.layerEnv),
      Effect.withConfigProvider(ConfigProvider.fromMap(new Map(Object.entries({ LDAP_URL, LDAP_BASE: slapd.base }))))
    )

  const ways = (url: string): Array<Effect.Effect<unknown, Error>> => [
    Effect.scoped(connect(slapd, { url })),
    Effect.scoped(connect(slapd, { url: [slapd.url, url] })),
    fromEnvironment(url),
    fromEnvironment(`${slapd.url},${url}`)
  ]

  it.live("is refused if it has a filter or an extension", () =>
    Effect.gen(function* () {
      for (const path of [
        "/ou=People,dc=example,dc=com?uid?sub?(uid=ann)",
        "/dc=example,dc=com?uid,mail?sub?(memberOf=cn=staff,dc=example,dc=com)",
        "/ou=Our People, dc=example,dc=com?uid?sub?(cn=Ann Lind)",
        "/???%28uid%3Dann%29",
        "/????!StartTLS"
      ]) {
        for (const way of ways(slapd.url + path)) {
          const message = expect.stringMatching(/`base`.*`loginFilter`/)
          expect(yield* Effect.flip(way), path).toMatchObject({ _tag: "InvalidConfig", message })
        }
      }
      for (const way of ways(`${slapd.url}?uid?sub?(uid=ann)`)) {
        expect(yield* Effect.flip(way)).toMatchObject({ _tag: "InvalidConfig" })
      }
    })
  )

  it.live("is warned of if it has a DN, attributes or a scope, but not for a lone slash", () =>
    Effect.gen(function* () {
      for (const path of ["/ou=People,dc=example,dc=com", "/dc=example,dc=com?uid,mail", "/??one", "/"]) {
        for (const way of ways(slapd.url + path)) {
          expect(yield* withWarnings(way), path).toEqual(path === "/" ? [] : [expect.stringContaining("`base`")])
        }
      }
    })
  )
})

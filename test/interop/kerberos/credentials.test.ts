import { describe, expect, it } from "@effect/vitest"
import { ConfigProvider, Effect, Fiber, Redacted, Schedule, Stream } from "effect"
import { Entry, Ldap, LdapConnection, Sasl } from "effect-ldap"
import { copyFileSync } from "node:fs"
import { join } from "node:path"
import { inspect } from "node:util"
import { scopedRelay, until } from "../../support/directory.js"
import { kinit, writeKrb5Config } from "../../support/kerberos.js"
import { byPassword, keepBusy, scopedConfig, sharedRealm } from "./realm.js"

const { connect, dn, kdc, kdcCount, keytabOf, slapd, whoAmI } = sharedRealm()
const admin = (...commands: Array<string>) => Effect.promise(() => kdc.admin(...commands))
const is = (uid: string) => `dn:${dn(uid)}`

describe("credentials", () => {
  it.scopedLive("come from a keytab, a password, a named cache or the default one", () =>
    Effect.gen(function* () {
      const cache = `FILE:${join(kdc.dir, "named.cache")}`
      yield* scopedConfig(writeKrb5Config(kdc, { default_ccache_name: `FILE:${join(kdc.dir, "bob.cache")}` }))
      yield* Effect.promise(() => Promise.all([kinit(["bob"], "bobpw"), kinit(["-c", cache, "alice"], "alicepw")]))
      expect(yield* whoAmI({ keytab: keytabOf("alice") })).toBe(is("alice"))
      expect(yield* whoAmI({ keytab: `FILE:${keytabOf("alice")}`, principal: `alice@${kdc.name}` })).toBe(is("alice"))
      expect(yield* whoAmI(byPassword("alice", "alicepw"))).toBe(is("alice"))
      expect(yield* whoAmI({ cache })).toBe(is("alice"))
      // None of those has touched the default cache.
      expect(yield* whoAmI({})).toBe(is("bob"))
      expect(yield* Effect.flip(whoAmI({ principal: "alice" }))).toMatchObject({ option: "sasl.cache" })
    })
  )

  it.live("may act as another, name the service's host, and serve over ldapi", () =>
    Effect.gen(function* () {
      const keytab = keytabOf("alice")
      expect(yield* whoAmI({ keytab, authzId: "u:bob" })).toBe(is("bob"))
      const refused = yield* Effect.flip(whoAmI({ ...byPassword("bob", "bobpw"), authzId: "u:alice" }))
      expect(refused._tag).toBe("InsufficientAccessRights")
      for (const url of [`ldap://localhost:${slapd.port}`, slapd.ldapiUrl])
        expect(yield* whoAmI({ keytab, service: "ldap@127.0.0.1" }, { url, family: 4 })).toBe(is("alice"))
    })
  )

  it.live("are chosen by environment variables", () =>
    Effect.gen(function* () {
      const cache = `FILE:${join(kdc.dir, "env.cache")}`
      yield* Effect.promise(() => kinit(["-c", cache, "bob"], "bobpw"))
      const by = (variables: Record<string, string>) =>
        Effect.flatMap(LdapConnection, (connection) => connection.whoAmI).pipe(
          Effect.provide(Ldap.layerEnv),
          Effect.withConfigProvider(
            ConfigProvider.fromMap(
              new Map(Object.entries({ LDAP_URL: slapd.url, LDAP_BASE: slapd.base, ...variables }))
            )
          )
        )
      const keytab = { LDAP_KERBEROS_KEYTAB: keytabOf("alice") }
      expect(yield* by(keytab)).toBe(is("alice"))
      expect(yield* by({ ...keytab, LDAP_KERBEROS_AUTHZ_ID: "u:bob" })).toBe(is("bob"))
      expect(yield* by({ LDAP_KERBEROS_CACHE: cache })).toBe(is("bob"))
      expect(yield* by({ LDAP_KERBEROS_PRINCIPAL: "bob", LDAP_PASSWORD: "bobpw" })).toBe(is("bob"))
      expect(yield* Effect.flip(by({ LDAP_SASL_MECH: "GSSAPI" }))).toMatchObject({ option: "sasl.cache" })
      expect(yield* Effect.flip(by({ ...keytab, LDAP_KERBEROS_SERVICE: "x" }))).toMatchObject({
        option: "sasl.service"
      })
      expect(yield* Effect.flip(by({ ...keytab, LDAP_BIND_DN: slapd.bindDn }))).toMatchObject({ option: "sasl" })
      expect(String(yield* Effect.flip(by({ LDAP_SASL_MECH: "NTLM" })))).toContain("LDAP_SASL_MECH")
    })
  )

  it.scopedLive("serve runAs, transactions and watches, with one visit to the KDC for each identity", () =>
    Effect.gen(function* () {
      const visits = () => [kdcCount("AS_REQ", "ISSUE", "alice"), kdcCount("TGS_REQ", "ISSUE", "alice")]
      const before = visits()
      const { connection } = yield* connect()
      const asBob = { sasl: Sasl.gssapi(byPassword("bob", "bobpw")) }
      expect(yield* connection.runAs(asBob, connection.whoAmI)).toBe(is("bob"))

      const seen: Array<string> = []
      const watch = yield* Effect.forkScoped(
        Stream.runForEach(connection.watch({ base: slapd.base, filter: "(uid=t*)" }), (event) =>
          Effect.sync(() => seen.push("entry" in event ? event.entry.dn : event._tag))
        )
      )
      yield* until(() => seen.includes("CaughtUp"))
      const add = (uid: string) => connection.add(Entry.make(dn(uid), { objectClass: "account", uid }))
      yield* add("t0")
      yield* until(() => seen.includes(dn("t0")))
      yield* Fiber.interrupt(watch)

      yield* connection.transaction(Effect.all([add("t1"), add("t2")]))
      yield* Effect.flip(connection.transaction(Effect.zipRight(add("t3"), Effect.fail("undone"))))
      expect(yield* Effect.promise(() => slapd.dns("(uid=t*)"))).toEqual(["t0", "t1", "t2"].map(dn))
      expect(visits()).toEqual(before.map((count) => count + 1))
    })
  )
})

describe("a worker", () => {
  it.scopedLive("outlives its tickets, by a keytab, and in runAs by a password", () =>
    Effect.gen(function* () {
      yield* admin(`addprinc -pw pw -maxlife "4 seconds" brief`, "ktadd -k brief.keytab -norandkey brief")
      yield* admin(`addprinc -pw pw -maxlife "4 seconds" hasty`)
      yield* Effect.promise(() =>
        slapd.ldapmodify(
          ["brief", "hasty"].map((uid) => `dn: ${dn(uid)}\nobjectClass: account\nuid: ${uid}\n`).join("\n")
        )
      )
      const ldap = yield* connect({ keytab: keytabOf("brief") }, { retry: Schedule.stop })
      const { connection } = ldap
      const work = (uid: string) =>
        Effect.gen(function* () {
          yield* keepBusy(ldap, dn(uid), 9000)
          expect(kdcCount("AS_REQ", "ISSUE", uid)).toBeGreaterThanOrEqual(3)
          expect(yield* connection.transaction(connection.whoAmI)).toBe(is(uid))
        })
      const both = [work("brief"), connection.runAs({ sasl: Sasl.gssapi(byPassword("hasty", "pw")) }, work("hasty"))]
      yield* Effect.all(both, { concurrency: 2 })
    })
  )

  it.scopedLive("takes up a rotated keytab at once, though the old one was refused", () =>
    Effect.gen(function* () {
      yield* admin("addprinc -randkey turning", "ktadd -k turning.keytab turning")
      const relay = yield* scopedRelay(slapd.port)
      const { connection } = yield* connect({ keytab: keytabOf("turning") }, { url: relay.url })
      yield* admin("ktadd -k turned.keytab turning")
      relay.cut()
      // Its tickets are good until its last connection has gone.
      yield* Effect.repeat(
        Effect.tap(Effect.isFailure(connection.whoAmI), () => Effect.sync(() => relay.cut())),
        {
          until: (failed) => failed,
          schedule: Schedule.spaced(50)
        }
      )
      expect(yield* Effect.flip(connection.whoAmI)).toMatchObject({ cause: { _tag: "InvalidCredentials" } })
      copyFileSync(keytabOf("turned"), keytabOf("turning"))
      expect(yield* connection.whoAmI).toBe(is("turning"))
    })
  )

  it.scopedLive("sends a password that has gone stale to the KDC once, however many calls wait", () =>
    Effect.gen(function* () {
      yield* admin("addprinc -pw first fickle")
      let password = "first"
      const relay = yield* scopedRelay(slapd.port)
      const sasl = { principal: "fickle", password: Effect.sync(() => Redacted.make(password)) }
      const { connection } = yield* connect(sasl, { url: relay.url })
      password = "wrong"
      relay.cut()
      yield* until(() => relay.open === 0)
      const calls = Array.from({ length: 10 }, (_, n) =>
        n % 2 ? connection.rootDse : connection.transaction(connection.whoAmI)
      )
      const errors = yield* Effect.forEach(calls, (call) => Effect.flip<unknown, unknown, never>(call), {
        concurrency: "unbounded"
      })
      for (const error of errors) expect(error).toMatchObject({ cause: { _tag: "InvalidCredentials" } })
      expect(kdcCount("AS_REQ", "PREAUTH_FAILED", "fickle")).toBe(1)
      password = "first"
      expect(yield* connection.whoAmI).toBe(is("fickle"))
    })
  )
})

describe("a refusal by the KDC", () => {
  it.live("is InvalidCredentials with its reason, and is tried once although there are other servers", () =>
    Effect.gen(function* () {
      yield* admin(
        "addpol -maxfailure 2 strict",
        "addprinc -pw pw -policy strict careless",
        "addprinc -pw pw -allow_tix disabled",
        "addprinc -pw pw -expire 2001-01-01 expired",
        "addprinc -pw pw -pwexpire 2001-01-01 stale"
      )
      const refusal = (name: string, password = "pw") =>
        Effect.map(Effect.flip(whoAmI(byPassword(name, password), { url: [slapd.url, slapd.url] })), (error) => {
          expect(inspect(error, { depth: 9 })).not.toContain("Mistyped")
          return error._tag === "InvalidCredentials" ? error.reason : error
        })
      expect(yield* refusal("careless", "Mistyped")).toBe("Rejected")
      expect(kdcCount("AS_REQ", "PREAUTH_FAILED", "careless")).toBe(1)
      expect(yield* refusal("careless", "Mistyped")).toBe("Rejected")
      expect(yield* refusal("careless")).toBe("AccountLocked")
      expect(yield* Effect.all(["nobody", "disabled", "expired", "stale"].map((name) => refusal(name)))).toEqual([
        "Rejected",
        "AccountLocked",
        "AccountExpired",
        "PasswordExpired"
      ])
    })
  )

  it.scopedLive("reaches runAs as itself, while the right password is in use", () =>
    Effect.gen(function* () {
      const { connection } = yield* connect(byPassword("alice", "alicepw"))
      const error = yield* Effect.flip(connection.runAs({ sasl: Sasl.gssapi(byPassword("alice", "no")) }, Effect.void))
      expect(error).toMatchObject({ _tag: "InvalidCredentials", reason: "Rejected" })
    })
  )
})

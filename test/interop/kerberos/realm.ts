// What the files here share. Each starts the servers that it needs.
import { afterAll, beforeAll, expect } from "@effect/vitest"
import { Effect, Redacted, Stream } from "effect"
import { Entry, Ldap, type LdapExpressService, Sasl } from "effect-ldap"
import { join } from "node:path"
import { until } from "../../support/directory.js"
import { type Kdc, startKdc, startKerberizedSlapd } from "../../support/kdc.js"
import { useKrb5Config } from "../../support/kerberos.js"
import type { Slapd, SlapdOptions } from "../../support/slapd.js"

export const byPassword = (principal: string, password: string) => ({ principal, password: Redacted.make(password) })

/** Uses another krb5.conf for as long as the scope. */
export const scopedConfig = (path: string) =>
  Effect.acquireRelease(
    Effect.sync(() => useKrb5Config(path)),
    (undo) => Effect.sync(undo)
  )

/** A KDC and a slapd for one file. `alice` has a keytab and the password `alicepw`, and may write anything. */
export const sharedRealm = (options: SlapdOptions = {}) => {
  const kdc = {} as Kdc
  const slapd = {} as Slapd
  let undo: (() => void) | undefined
  beforeAll(async () => {
    Object.assign(kdc, await startKdc())
    undo = useKrb5Config(kdc.configFile)
    await kdc.admin("addprinc -pw alicepw alice", "ktadd -k alice.keytab -norandkey alice", "addprinc -pw bobpw bob")
    const databaseConfig = `access to * by dn.exact="uid=alice,ou=people,dc=example,dc=com" write by * break`
    Object.assign(slapd, await startKerberizedSlapd(kdc, { databaseConfig, ...options }))
  })
  afterAll(async () => {
    await Promise.all([slapd.stop?.(), kdc.stop?.()])
    undo?.()
  })
  const keytabOf = (name: string) => join(kdc.dir, `${name}.keytab`)
  const connect = (sasl: Sasl.GssapiOptions = { keytab: keytabOf("alice") }, overrides?: Partial<Ldap.Options>) =>
    Ldap.make({ url: slapd.url, base: slapd.base, searchAttributes: ["uid"], sasl: Sasl.gssapi(sasl), ...overrides })
  return {
    kdc,
    slapd,
    keytabOf,
    connect,
    whoAmI: (...args: Parameters<typeof connect>) =>
      Effect.scoped(Effect.flatMap(connect(...args), (ldap) => ldap.connection.whoAmI)),
    dn: (uid: string) => `uid=${uid},ou=people,${slapd.base}`,
    /** How many of a client's requests to the KDC had an outcome, such as `PREAUTH_FAILED`. */
    kdcCount: (request: "AS_REQ" | "TGS_REQ", outcome: string, name: string) =>
      kdc
        .log()
        .split("\n")
        .filter((line) => [request, ` ${outcome}: `, ` ${name}@`].every((part) => line.includes(part))).length
  }
}

/** Writes and reads an entry from six fibers until the time has passed, while a watch follows it. Any failure ends it. */
export const keepBusy = (ldap: LdapExpressService, dn: string, millis: number) =>
  Effect.gen(function* () {
    let watched: string | undefined
    const events = ldap.connection.watch({ base: dn, scope: "base", attributes: ["description"], pollInterval: 200 })
    const watch = Stream.runForEach(events, (event) =>
      Effect.sync(() => "entry" in event && (watched = Entry.values(event.entry, "description")[0]))
    )
    const end = performance.now() + millis
    const work = (fiber: number) =>
      Effect.gen(function* () {
        for (let n = 0; performance.now() < end; n++) {
          const entry = yield* Effect.flatten(ldap.get(dn, { attributes: ["description"] }))
          expect(entry.dn.toLowerCase()).toBe(dn.toLowerCase())
          const changed = Entry.replace(entry, "description", `${fiber} ${n}`)
          expect((yield* ldap.update([changed])).failures).toEqual([])
          yield* Effect.sleep(20 + fiber * 7)
        }
      })
    const all = Effect.gen(function* () {
      yield* Effect.forEach([0, 1, 2, 3, 4, 5], work, { concurrency: "unbounded" })
      yield* ldap.connection.modify(dn, [{ operation: "replace", attribute: "description", values: ["done"] }])
      yield* until(() => watched === "done")
    })
    yield* Effect.raceFirst(all, watch)
    expect(watched).toBe("done")
  })

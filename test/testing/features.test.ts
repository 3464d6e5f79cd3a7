import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Option, Redacted } from "effect"
import { Accounts, Entry, LdapConnection, LdapExpress } from "effect-ldap"
import { TestDirectory, type TestDirectoryOptions } from "effect-ldap/testing"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { tagOf } from "../contract/site.js"
import { certificatesFor } from "../support/certificates.js"
import { runOrThrow } from "../support/run.js"
import { base, defaultSeed } from "../support/slapdConfig.js"
import { makeWorkspace } from "../support/workspace.js"
import { catchUp, describeEvent, Mirror, watching } from "../watch/support.js"
import { alice, bob, people, testCertificate, withDirectory, witnessed } from "./support.js"

const describeAs = (dn: string, values: string) =>
  Effect.flatMap(LdapConnection, (connection) =>
    connection.modify(dn, [{ operation: "replace", attribute: "description", values }])
  )

describe("a watch", () => {
  it.scopedLive("follows a reset, whether it is running or resumes from a cookie", () =>
    Effect.gen(function* () {
      const directory = yield* TestDirectory
      const ldap = yield* LdapExpress
      const server = yield* Effect.promise(() => witnessed(directory))
      const watch = yield* watching(ldap.connection, { base })
      yield* watch.upTo("CaughtUp")
      yield* describeAs(alice, "changed")
      yield* ldap.rename(bob, "uid=rob")
      yield* ldap.connection.add(Entry.make(bob, { objectClass: "account" }))
      yield* ldap.connection.delete(`ou=groups,${base}`)
      const before = yield* catchUp(ldap.connection, { base })
      yield* directory.reset
      expect(yield* watch.mirror.matches(server, { base })).toBe(5)
      const after = yield* catchUp(ldap.connection, { base, cookie: before.at(-1)!.cookie })
      const mirror = new Mirror()
      for (const event of [...before, ...after]) mirror.apply(event)
      yield* mirror.matches(server, { base })
      yield* directory.reset
      const again = yield* catchUp(ldap.connection, { base, cookie: after.at(-1)!.cookie })
      expect(again.map(describeEvent)).toEqual(["CaughtUp"])
    }).pipe(withDirectory())
  )

  it.scopedLive("resumes by itself when its connection is cut", () =>
    Effect.gen(function* () {
      const watch = yield* watching(yield* LdapConnection, { base })
      yield* watch.upTo("CaughtUp")
      yield* (yield* TestDirectory).cutConnections
      yield* describeAs(bob, "meanwhile")
      expect((yield* watch.upTo("Modify")).filter((text) => text !== "CaughtUp")).toEqual(["Modify uid=bob,ou=people"])
    }).pipe(withDirectory())
  )

  it.effect("runs under a TestClock", () =>
    Effect.gen(function* () {
      expect(yield* catchUp(yield* LdapConnection, { base: people })).toHaveLength(6)
    }).pipe(withDirectory())
  )
})

it.effect("a commit can be made and never answered", () =>
  Effect.gen(function* () {
    const ldap = yield* LdapExpress
    const directory = yield* TestDirectory
    const work = Effect.andThen(
      ldap.connection.delete(bob),
      directory.failNext("OutcomeUnknown", { operation: "extended" })
    )
    expect(yield* tagOf(ldap.connection.transaction(work))).toBe("OutcomeUnknown")
    expect(yield* ldap.get(bob)).toEqual(Option.none())
  }).pipe(withDirectory())
)

describe("memberOf", () => {
  const [staff, other] = [`cn=staff,${base}`, `cn=other,${base}`]
  const ldif = `${defaultSeed}dn: ${staff}\nobjectClass: groupOfNames\nmember: ${bob}\nmember: uid=cy,${people}\n\n`
  const dump = `${ldif}dn: uid=cy,${people}\nobjectClass: account\nmemberOf: ${other}\n`

  it.effect.each<[string, Partial<TestDirectoryOptions>, Array<string>]>([
    ["is computed", { ldif }, [staff]],
    ["can be turned off", { ldif, memberOf: false }, []],
    ["is the LDIF's, if that has any", { ldif: dump }, [other]],
    ["can be computed in place of the LDIF's", { ldif: dump, memberOf: true }, [staff, staff]]
  ])("%s", ([, options, groups]) =>
    Effect.gen(function* () {
      const entries = yield* (yield* LdapExpress).search({ attributes: ["memberOf"] })
      expect(entries.flatMap(Entry.values("memberOf"))).toEqual(groups)
    }).pipe(withDirectory(options))
  )
})

it.effect("a default policy governs those who name none", () => {
  const defaultPolicy = `cn=policy,${base}`
  const ldif = `${defaultSeed}dn: ${defaultPolicy}\nobjectClass: pwdPolicy\npwdLockout: TRUE\npwdMaxFailure: 1\n`
  return Effect.gen(function* () {
    const ldap = yield* LdapExpress
    yield* Effect.flip(ldap.authenticate("bob", "wrong"))
    expect(yield* Effect.flip(ldap.connection.checkPassword(bob, "bobpw"))).toMatchObject({ reason: "AccountLocked" })
    yield* (yield* TestDirectory).reset
    yield* ldap.authenticate("bob", "bobpw")
  }).pipe(withDirectory({ ldif, defaultPolicy }))
})

it.effect("Accounts needs no certificate here, and no real clock", () =>
  Effect.gen(function* () {
    const ldap = yield* LdapExpress
    yield* Accounts.setPassword(bob, "Next-Secret")
    yield* Accounts.disable(bob)
    expect(yield* Effect.flip(ldap.connection.checkPassword(bob, "Next-Secret"))).toMatchObject({
      reason: "AccountLocked"
    })
    yield* Accounts.enable(bob)
    yield* Accounts.changePassword(bob, { oldPassword: "Next-Secret", newPassword: "Last-Secret" })
    yield* ldap.authenticate("bob", "Last-Secret")
    expect(yield* tagOf(Accounts.setPassword(bob, "Given", { mustChange: true }))).toBe("UnwillingToPerform")
  }).pipe(withDirectory())
)

describe("a certificate", () => {
  it.live("serves the layer's own StartTLS, also after a cut", () =>
    Effect.gen(function* () {
      const { ca } = yield* Effect.promise(() => certificatesFor())
      const { cert, key } = yield* Effect.promise(testCertificate)
      const certificate = { cert: Buffer.from(cert), key: Redacted.make(key) }
      yield* Effect.gen(function* () {
        const ldap = yield* LdapExpress
        yield* (yield* TestDirectory).cutConnections
        yield* ldap.connection.modifyPassword({ user: bob, newPassword: "next" }, { requireTls: true })
        yield* ldap.authenticate("bob", "next")
      }).pipe(withDirectory({ certificate, startTls: true, tls: { ca } }))
    })
  )

  it.live("that is self-signed is trusted by the layer, and serves ldapsearch", () =>
    Effect.gen(function* () {
      const { dir } = yield* Effect.acquireRelease(
        Effect.sync(() => makeWorkspace("selfSigned")),
        ({ remove }) => Effect.promise(async () => remove())
      )
      const [certFile, keyFile] = [join(dir, "cert.pem"), join(dir, "key.pem")]
      const args =
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
      yield* Effect.promise(() => runOrThrow("openssl", [...args.split(" "), "-out", certFile, "-keyout", keyFile]))
      const certificate = { cert: readFileSync(certFile), key: readFileSync(keyFile) }
      yield* Effect.gen(function* () {
        expect((yield* (yield* LdapConnection).server).tls?.peerCertificate.subject.CN).toBe("test")
        const directory = yield* TestDirectory
        const { tool } = yield* Effect.promise(() => witnessed(directory))
        const output = yield* Effect.promise(() =>
          tool("ldapsearch", ["-ZZ", "-o", `TLS_CACERT=${certFile}`, "-b", bob])
        )
        expect(output).toMatchObject({ code: 0, stdout: expect.stringContaining("Bob Baker") })
      }).pipe(withDirectory({ certificate, startTls: true }))
    }).pipe(Effect.scoped)
  )
})

it.effect.each<[object, string]>([
  [{ certificate: { cert: "./cert.pem", key: "./key.pem" } }, "certificate"],
  [{ certificate: { cert: "x" } }, "certificate.key"],
  [{ certificate: "x" }, "certificate"],
  [{ defaultPolicy: `cn=none,${base}` }, "defaultPolicy"],
  [{ memberOf: "yes" }, "memberOf"]
])("refuses the option %j", ([options, option]) =>
  Effect.gen(function* () {
    const layer = TestDirectory.layer({ ldif: defaultSeed, ...options })
    expect(yield* Effect.flip(Effect.scoped(Layer.build(layer)))).toMatchObject({ _tag: "InvalidConfig", option })
  })
)

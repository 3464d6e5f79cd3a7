import { describe, expect, it } from "@effect/vitest"
import { Effect, Either, Layer, Option, Redacted } from "effect"
import { DirectorySchema, Entry, ExpressConfig, LdapConnection, LdapExpress } from "effect-ldap"
import { TestDirectory, type TestDirectoryOptions } from "effect-ldap/testing"
import { dnsOf, until } from "../support/directory.js"
import { base, defaultSeed } from "../support/slapdConfig.js"
import { alice, bob, people, withDirectory } from "./support.js"

const domain = (name: string) => `dn: dc=${name}\nobjectClass: domain\n\n`

describe("the layer", () => {
  it.effect("searches, writes and logs in under a TestClock", () =>
    Effect.gen(function* () {
      const ldap = yield* LdapExpress
      const found = yield* ldap.simpleSearch("archer")
      expect(dnsOf(found)).toEqual([alice])
      expect((yield* ldap.update(found.map(Entry.replace("title", "Engineer")))).failures).toEqual([])
      expect(Entry.values(yield* ldap.authenticate("alice", "alicepw"), "title")).toEqual(["Engineer"])
      yield* ldap.deleteTree(people)
      expect(dnsOf(yield* ldap.search())).toEqual([base, `ou=groups,${base}`])
    }).pipe(withDirectory())
  )

  it.effect("has the top entry as its base, and an administrator below it", () =>
    Effect.gen(function* () {
      const directory = yield* TestDirectory
      expect(directory).toMatchObject({ base, bindDn: `cn=admin,${base}` })
      expect(directory.url).toMatch(/^ldap:\/\/127\.0\.0\.1:\d+$/)
      expect((yield* ExpressConfig).base).toBe(base)
      expect(yield* (yield* LdapConnection).whoAmI).toBe(`dn:cn=admin,${base}`)
    }).pipe(withDirectory())
  )

  it.effect("takes ExpressConfig's options, and another administrator", () =>
    Effect.gen(function* () {
      const ldap = yield* LdapExpress
      expect((yield* ldap.simpleSearch("er")).map(({ dn }) => dn)).toEqual([alice, bob])
      expect(yield* ldap.search()).toHaveLength(3)
      yield* ldap.connection.checkPassword("cn=Directory Manager", "other")
    }).pipe(
      withDirectory({
        base: people,
        searchMatch: "substring",
        sortBy: ["sn"],
        bindDn: "cn=Directory Manager",
        password: Redacted.make("other")
      })
    )
  )

  it.effect("gives each use a directory of its own", () =>
    Effect.gen(function* () {
      const provided = withDirectory()
      const deleteBob = provided(Effect.flatMap(LdapConnection, (connection) => connection.delete(bob)))
      expect(yield* Effect.all([deleteBob, deleteBob], { concurrency: 2 })).toHaveLength(2)
    })
  )

  it.live("leaves no socket or timer", () =>
    Effect.gen(function* () {
      const count = (kind: string) => process.getActiveResourcesInfo().filter((name) => name.startsWith(kind)).length
      yield* until(() => count("TCP") === 0)
      const timers = count("Timeout")
      const during = yield* Effect.gen(function* () {
        yield* (yield* TestDirectory).cutConnections
        yield* (yield* LdapExpress).authenticate("bob", "bobpw")
        return count("TCP")
      }).pipe(withDirectory())
      expect(during).toBeGreaterThan(0)
      yield* until(() => count("TCP") === 0 && count("Timeout") <= timers)
    })
  )
})

describe("the LDIF", () => {
  const contents = (options: Partial<TestDirectoryOptions>) =>
    Effect.flatMap(LdapExpress, (ldap) => ldap.search({ attributes: ["*"] })).pipe(withDirectory(options))

  it.effect("may have children first, and changes after them", () =>
    Effect.gen(function* () {
      const ldif = `dn: ou=a,dc=x\nobjectClass: top\n\n${domain("x")}dn: ou=a,dc=x\nchangetype: modrdn\nnewrdn: ou=b\ndeleteoldrdn: 1\n`
      expect(dnsOf(yield* contents({ ldif: Buffer.from(ldif) }))).toEqual(["dc=x", "ou=b,dc=x"])
    })
  )

  it.effect("may be a dump, whose operational attributes stay operational", () =>
    Effect.gen(function* () {
      const ldap = yield* LdapExpress
      expect(Entry.names((yield* ldap.search())[0])).toEqual(["objectClass", "dc"])
      const [entry] = yield* ldap.search({ attributes: ["+"] })
      expect(Entry.values(entry, "createTimestamp")).toEqual(["20010203040506Z"])
      expect(Entry.values(entry, "pwdChangedTime")).toEqual(["20010203040507Z"])
      expect(Entry.values(entry, "hasSubordinates")).toEqual(["FALSE"])
    }).pipe(
      withDirectory({
        ldif: `${domain("x").trim()}\ncreateTimestamp: 20010203040506Z\npwdChangedTime: 20010203040507Z\nhasSubordinates: TRUE\n`
      })
    )
  )

  it.effect("may hold several trees", () =>
    Effect.gen(function* () {
      const ldap = yield* LdapExpress
      expect((yield* ldap.connection.rootDse).namingContexts).toEqual(["dc=x", "dc=y"])
      expect(dnsOf(yield* ldap.search())).toEqual(["dc=y"])
    }).pipe(withDirectory({ ldif: domain("x") + domain("y"), base: "dc=y" }))
  )

  it.effect("may be empty, for the test to add the base", () =>
    Effect.gen(function* () {
      const ldap = yield* LdapExpress
      expect(yield* ldap.get("dc=x")).toEqual(Option.none())
      yield* ldap.connection.add(Entry.make("dc=x", { objectClass: "domain" }))
      expect(yield* ldap.search()).toHaveLength(1)
    }).pipe(withDirectory({ ldif: "", base: "dc=x" }))
  )

  const schema = Either.getOrThrow(
    DirectorySchema.fromLdif(`dn: cn=schema
attributeTypes: ( 1.1.1 NAME ( 'code' 'kode' ) EQUALITY caseExactMatch )
objectClasses: ( 1.1.2 NAME 'thing' STRUCTURAL MUST code MAY dc )`)
  )

  it.effect("is matched by a given schema, which is published", () =>
    Effect.gen(function* () {
      const ldap = yield* LdapExpress
      expect(yield* ldap.search({ filter: "(kode=Ab)" })).toHaveLength(1)
      expect(yield* ldap.search({ filter: "(code=ab)" })).toHaveLength(0)
      expect(Entry.names((yield* ldap.search({ attributes: ["@thing"] }))[0])).toEqual(["code", "dc"])
      expect((yield* ldap.connection.schemaOf("dc=x")).attributes).toEqual(schema.attributes)
    }).pipe(withDirectory({ ldif: "dn: dc=x\nobjectClass: thing\nkode: Ab\n", schema }))
  )

  it.effect.each<[string, unknown, string, string]>([
    ["malformed", { ldif: "dn: dc=x\nno colon\n" }, "InvalidLdif", "line 2"],
    ["a path", { ldif: "./people.ldif" }, "InvalidLdif", "line 1"],
    ["missing", {}, "InvalidConfig", "`ldif`"],
    ["no options", undefined, "InvalidConfig", "`options`"],
    ["empty", { ldif: "" }, "InvalidConfig", "no entry"],
    ["two trees", { ldif: domain("x") + domain("y") }, "InvalidConfig", '"dc=x" and "dc=y"'],
    ["an entry twice", { ldif: domain("x") + domain("X") }, "InvalidEntry", "EntryAlreadyExists"],
    ["an orphan", { ldif: `${domain("x")}dn: cn=a,ou=b,dc=x\nobjectClass: top` }, "InvalidEntry", "cn=a,ou=b,dc=x"],
    ["no class", { ldif: "dn: dc=x\ndc: x" }, "InvalidEntry", "no objectClass"],
    ["a bad value", { ldif: "dn: dc=x\nobjectClass: top\nuidNumber: ten" }, "InvalidEntry", "uidNumber"],
    ["a referral", { ldif: "dn: dc=x\nobjectClass: referral" }, "InvalidEntry", "does not support referrals"],
    ["against the schema", { ldif: "dn: dc=x\nobjectClass: thing", schema }, "InvalidEntry", '"code" is missing'],
    ["no schema", { ldif: defaultSeed, schema: "text" }, "InvalidConfig", "`schema`"],
    ["a bad base", { ldif: defaultSeed, base: "nonsense" }, "InvalidDn", "nonsense"],
    ["a bare password", { ldif: defaultSeed, password: "secret" }, "InvalidConfig", "`password`"],
    ["a bad pool", { ldif: defaultSeed, pool: { max: 0 } }, "InvalidConfig", "`pool.max`"]
  ])("fails with a tagged error: %s", ([, options, _tag, words]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(Effect.scoped(Layer.build(TestDirectory.layer(options as TestDirectoryOptions))))
      expect(error).toMatchObject({ _tag, message: expect.stringContaining(words) })
    })
  )
})

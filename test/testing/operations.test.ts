import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted, Stream } from "effect"
import { Control, Dn, Entry, LdapConnection, LdapExpress } from "effect-ldap"
import { createHash } from "node:crypto"
import { tagOf } from "../contract/site.js"
import { dnsOf, peopleLdif } from "../support/directory.js"
import { base, defaultSeed } from "../support/slapdConfig.js"
import { alice, bob, people, withDirectory } from "./support.js"

describe("passwords", () => {
  const hashed = (scheme: string, algorithm: string, salt = "") => {
    const digest = createHash(algorithm).update("Grün€42!").update(salt).digest()
    return `{${scheme}}${Buffer.concat([digest, Buffer.from(salt)]).toString("base64")}`
  }
  const login = (stored: string, password: string) =>
    Effect.gen(function* () {
      const ldap = yield* LdapExpress
      yield* ldap.connection.modify(bob, [{ operation: "replace", attribute: "userPassword", values: stored }])
      return yield* tagOf(ldap.authenticate("bob", password))
    }).pipe(withDirectory())

  it.effect.each([
    hashed("SHA", "sha1"),
    hashed("ssha", "sha1", "salt"),
    hashed("SSHA512", "sha512", "longer salt"),
    hashed("SMD5", "md5", "salt")
  ])("%s takes its password, and not itself", (stored) =>
    Effect.gen(function* () {
      expect(yield* login(stored, "Grün€42!")).toBe("no failure")
      expect(yield* login(stored, stored)).toBe("InvalidCredentials")
    })
  )

  it.effect("a scheme that cannot be checked does not pass for a wrong password", () =>
    Effect.map(login("{CRYPT}abc", "abc"), (tag) => expect(tag).toBe("UnwillingToPerform"))
  )

  it.effect("a user reads only their own", () =>
    Effect.gen(function* () {
      const ldap = yield* LdapExpress
      const all = yield* ldap.connection.runAs({ bindDn: bob, password: Redacted.make("bobpw") }, ldap.search())
      expect(all.flatMap(Entry.values("userPassword"))).toEqual(["bobpw"])
    }).pipe(withDirectory())
  )
})

describe("attributes that no standard names", () => {
  const ldif = `${defaultSeed}dn: cn=Ann,${people}
objectClass: user
sAMAccountName: Ann
userAccountControl: 514
objectGUID:: XEFC//6A
memberOf: CN=Team, OU=Groups,${base}
`
  it.effect.each([
    ["(samaccountname=ANN)", 1],
    ["(sAMAccountName=a*)", 1],
    ["(userAccountControl>=66)", 1],
    ["(userAccountControl:1.2.840.113556.1.4.803:=2)", 1],
    ["(userAccountControl:1.2.840.113556.1.4.803:=3)", 0],
    ["(objectGUID=\\5c\\41\\42\\ff\\fe\\80)", 1],
    ["(objectGUID=\\5c\\61\\42\\ff\\fe\\80)", 0],
    [`(memberOf=cn=team,ou=groups,${base})`, 1]
  ] as const)("%s", ([filter, count]) =>
    Effect.gen(function* () {
      expect(yield* (yield* LdapExpress).search({ filter })).toHaveLength(count)
    }).pipe(withDirectory({ ldif }))
  )
})

describe("paging", () => {
  const crowded = withDirectory({ ldif: defaultSeed + peopleLdif(10) })

  it.effect("gives each entry once, though they are renamed meanwhile", () =>
    Effect.gen(function* () {
      const ldap = yield* LdapExpress
      const renamed = yield* ldap.searchStream({ filter: "(sn=Crowd)", pageSize: 3 }).pipe(
        Stream.mapEffect((entry) => ldap.rename(entry, `${Dn.rdn(entry.dn)}x`)),
        Stream.runCollect
      )
      expect(dnsOf(renamed)).toEqual(Array.from({ length: 10 }, (_, n) => `uid=p${n}x,${people}`))
    }).pipe(crowded)
  )

  it.effect("takes a cookie once, and for its own search alone", () =>
    Effect.gen(function* () {
      const connection = yield* LdapConnection
      const page = (filter: string, cookie?: Uint8Array) =>
        connection.search({ base, filter, controls: [Control.paging(4, cookie)] })
      const first = yield* page("(sn=Crowd)")
      const { cookie, total } = yield* Effect.flatten(Control.pagingResult(first.controls))
      expect([first.entries.length, total]).toEqual([4, 10])
      expect(yield* tagOf(page("(sn=*)", cookie))).toBe("UnwillingToPerform")
      expect(yield* tagOf(page("(sn=Crowd)", cookie))).toBe("no failure")
      expect(yield* tagOf(page("(sn=Crowd)", cookie))).toBe("UnwillingToPerform")
    }).pipe(crowded)
  )
})

it.effect("a write records who made it and when, and a rename keeps the UUID", () =>
  Effect.gen(function* () {
    const ldap = yield* LdapExpress
    const read = (dn: string) => Effect.flatten(ldap.get(dn, { attributes: ["+"] }))
    const [uuid] = Entry.values(yield* read(bob), "entryUUID")
    const retitle = ldap.connection.modify(bob, [{ operation: "add", attribute: "title", values: "Chief" }])
    yield* ldap.connection.runAs({ bindDn: bob, password: Redacted.make("bobpw") }, retitle)
    yield* ldap.rename(people, "ou=staff")
    const after = yield* read(`uid=bob,ou=staff,${base}`)
    expect(Object.fromEntries(after.attributes.map(({ name, values }) => [name, values[0]]))).toEqual({
      entryUUID: uuid,
      entryDN: `uid=bob,ou=staff,${base}`,
      creatorsName: `cn=admin,${base}`,
      modifiersName: bob,
      createTimestamp: expect.stringMatching(/^20\d{12}Z$/),
      modifyTimestamp: expect.stringMatching(/^20\d{12}Z$/),
      entryCSN: expect.stringMatching(/^20\d{12}\.\d{6}Z#000000#000#000000$/),
      subschemaSubentry: "cn=Subschema",
      hasSubordinates: "FALSE"
    })
  }).pipe(withDirectory())
)

it.effect("what it does not support, it refuses", () =>
  Effect.gen(function* () {
    const ldap = yield* LdapExpress
    const { connection } = ldap
    yield* connection.add(Entry.make(`cn=link,${base}`, { objectClass: "alias", aliasedObjectName: alice }))
    const refusals: Array<[Effect.Effect<unknown, { _tag: string }>, string]> = [
      [connection.extended("1.2.3.4"), "ProtocolError"],
      [connection.delete(people, { controls: [Control.treeDelete] }), "UnavailableCriticalExtension"],
      [ldap.search({ filter: `(member:1.2.840.113556.1.4.1941:=${bob})` }), "InappropriateMatching"],
      [ldap.search({ derefAliases: "always" }), "UnwillingToPerform"],
      [ldap.search({ attributes: ["@person"] }), "UnwillingToPerform"],
      [connection.add(Entry.make(`ou=far,${base}`, { objectClass: "referral" })), "UnwillingToPerform"],
      [
        connection.runAs({ sasl: { name: "EXTERNAL", start: () => Effect.succeed({}) } }, connection.whoAmI),
        "AuthMethodNotSupported"
      ]
    ]
    for (const [request, tag] of refusals) expect(yield* tagOf(request)).toBe(tag)
    expect(yield* ldap.search({ base: people, derefAliases: "always" })).toHaveLength(3)
  }).pipe(withDirectory())
)

import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { DirectorySchema, Entry, LdapExpress, Ldif } from "effect-ldap"
import { readFileSync } from "node:fs"
import { tagOf } from "../contract/site.js"
import { corpusDir, corpusFile } from "../support/corpus.js"
import { dnsOf } from "../support/directory.js"
import { openLdapSchema, withDirectory } from "./support.js"

const read = (name: string): Buffer => readFileSync(corpusFile(name))

describe.skipIf(corpusDir === undefined)("real files", () => {
  it.live.each([
    ["openldap-people.ldif", true],
    ["openldap-lang.ldif", false],
    ["umich.ldif", false]
  ] as const)("loads whole: %s", ([file, withSchema]) =>
    Effect.gen(function* () {
      const ldif = read(file)
      const schema = withSchema ? yield* openLdapSchema : undefined
      const found = yield* Effect.flatMap(LdapExpress, (ldap) => ldap.search()).pipe(withDirectory({ ldif, schema }))
      expect(found).toHaveLength((yield* Ldif.parse(ldif)).length)
    })
  )

  it.effect.each([
    ["schema-samba.ldif", "user", "sAMAccountName"],
    ["schema-389.ldif", "inetOrgPerson", "displayName"]
  ])("%s governs writes and searches", ([file, objectClass, single]) =>
    Effect.gen(function* () {
      const schema = yield* DirectorySchema.fromLdif(read(file))
      const ldif = "dn: dc=x\nobjectClass: top\nobjectClass: " + (objectClass === "user" ? "domainDNS" : "domain")
      yield* Effect.gen(function* () {
        const ldap = yield* LdapExpress
        const add = (attribute: string) =>
          tagOf(ldap.connection.modify("cn=Ann,dc=x", [{ operation: "add", attribute, values: "more" }]))
        yield* ldap.connection.add(Entry.make("cn=Ann,dc=x", { objectClass, sn: "A", [single]: "Ann" }))
        const found = yield* ldap.search({ filter: `(&(objectClass=person)(${single}=AN*))` })
        expect(dnsOf(found)).toEqual(["cn=Ann,dc=x"])
        expect(yield* Effect.forEach(["title", single, "shoeSize"], add)).toEqual([
          "no failure",
          "ConstraintViolation",
          "UndefinedAttributeType"
        ])
        expect((yield* ldap.connection.schema).attributes).toHaveLength(schema.attributes.length)
      }).pipe(withDirectory({ ldif, schema }))
    })
  )
})

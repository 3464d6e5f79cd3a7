import { describe, expect, it } from "@effect/vitest"
import { Either, Equal } from "effect"
import { DirectorySchema, Entry, Ldif } from "effect-ldap"
import { readFileSync } from "node:fs"
import { corpusDir, corpusFile } from "../support/corpus.js"

const load = (server: string) =>
  Either.getOrThrow(DirectorySchema.fromLdif(readFileSync(corpusFile(`schema-${server}.ldif`))))

describe.skipIf(corpusDir === undefined)("the schemas of real servers", () => {
  // The totals are those of Net::LDAP::Schema 0.9908, but for the four names in the next test, which it drops.
  it.each([
    [
      "openldap",
      { attributes: 340, objectClasses: 81, syntaxes: 33, matchingRules: 38, matchingRuleUses: 31 },
      [175 + 1, 708 + 3]
    ],
    ["389", { attributes: 1015, objectClasses: 200, syntaxes: 26, matchingRules: 527 }, [400, 1344]],
    ["samba", { attributes: 1473, objectClasses: 264, ditContentRules: 9 }, [1362, 34480]]
  ])("%s parses whole, inherits, and survives being written", (server, counts, totals) => {
    const schema = load(server)
    expect(schema.toJSON()).toMatchObject({ ...counts, unparsed: 0 })
    const total = (names: typeof DirectorySchema.must) =>
      schema.objectClasses.flatMap(({ oid }) => names(schema, oid)).length
    expect([total(DirectorySchema.must), total(DirectorySchema.may)]).toEqual(totals)
    const written = Ldif.format([DirectorySchema.toEntry(schema)])
    expect(Equal.equals(Either.getOrThrow(DirectorySchema.fromLdif(written)), schema)).toBe(true)
  })

  it("keep the attributes that OpenLDAP lists and does not publish", () => {
    const schema = load("openldap")
    expect(DirectorySchema.must(schema, "subentry")).toContain("subtreeSpecification")
    expect(DirectorySchema.may(schema, "subschema")).toEqual(
      expect.arrayContaining(["dITStructureRules", "nameForms", "dITContentRules"])
    )
  })

  it("tell a class from the content rule that has its OID", () => {
    const must = ["cn", "objectClass", "objectCategory", "nTSecurityDescriptor", "instanceType"]
    expect(DirectorySchema.must(load("samba"), "1.2.840.113556.1.5.9")).toEqual(must)
  })

  it("find no fault in OpenLDAP's own test entries but a class that this schema lacks", () => {
    const entries = Either.getOrThrow(Ldif.parse(readFileSync(corpusFile("openldap-people.ldif")))).filter(
      Entry.isEntry
    )
    const schema = load("openldap")
    expect(entries).toHaveLength(19)
    const messages = entries.flatMap((entry) => DirectorySchema.check(schema, entry)).map(({ message }) => message)
    expect(new Set(messages)).toEqual(new Set(['The schema has no object class "OpenLDAPperson".']))
  })
})

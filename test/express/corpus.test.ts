import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Entry } from "effect-ldap"
import { corpusDir, corpusFile } from "../support/corpus.js"
import { connect, dnsOf, sharedSlapd } from "../support/directory.js"

describe.skipIf(corpusDir === undefined)("OpenLDAP's sample people", () => {
  const slapd = sharedSlapd(() => ({ ldifFile: corpusFile("openldap-people.ldif") }))
  const texts = ["jensen", "Jenson", "jen", "Jane Doe", "doe", "bjorn", "Manager", "nobody"]
  const shapes = {
    approx: (text: string) => `~=${text}`,
    substring: (text: string) => `=*${text}*`,
    exact: (text: string) => `=${text}`
  }

  for (const [searchMatch, searchOperator, total] of [
    ["approx", "or", 14],
    ["approx", "and", 7],
    ["substring", "or", 11],
    ["substring", "and", 7],
    ["exact", "or", 7],
    ["exact", "and", 1]
  ] as const) {
    it.scopedLive(`simpleSearch with ${searchMatch} and ${searchOperator} finds what ldapsearch finds`, () =>
      Effect.gen(function* () {
        const ldap = yield* connect(slapd, { searchAttributes: ["cn", "sn"], searchMatch, searchOperator })
        let found = 0
        for (const text of texts) {
          const test = shapes[searchMatch](text)
          const expected = yield* Effect.promise(() =>
            slapd.dns(`(${searchOperator === "or" ? "|" : "&"}(cn${test})(sn${test}))`)
          )
          expect(dnsOf(yield* ldap.simpleSearch(text))).toEqual(expected)
          found += expected.length
        }
        expect(found).toBe(total)
      })
    )
  }

  it.scopedLive("reads every value as ldapsearch does", () =>
    Effect.gen(function* () {
      const entries = yield* (yield* connect(slapd)).search()
      const ours = entries.map((entry) =>
        Object.fromEntries(Entry.names(entry).map((name) => [name.toLowerCase(), Entry.bytes(entry, name)]))
      )
      expect(ours).toHaveLength(19)
      expect(ours).toEqual((yield* Effect.promise(() => slapd.ldapsearch())).map(({ bytes }) => bytes))
    })
  )

  it.scopedLive("writes what ldapsearch then sees", () =>
    Effect.gen(function* () {
      const ldap = yield* connect(slapd, { searchAttributes: ["sn"], searchMatch: "exact" })
      const alumni = `ou=Alumni Association,ou=People,${slapd.base}`
      const staff = `ou=Information Technology Division,ou=People,${slapd.base}`
      const seen = (filter: string) => Effect.promise(() => slapd.dns(filter))

      const jensens = yield* ldap.simpleSearch("jensen")
      yield* ldap.update(jensens.map(Entry.replace("title", "Engineer")))
      expect(yield* seen("(title=Engineer)")).toEqual([`cn=Barbara Jensen,${staff}`, `cn=Bjorn Jensen,${staff}`])

      yield* ldap.rename(`cn=Jane Doe,${alumni}`, "cn=Jane Roe")
      yield* ldap.move(`cn=John Doe,${staff}`, "cn=John Doe", alumni)
      yield* ldap.copy(`cn=Mark Elliot,${alumni}`, "cn=Mark Twin", staff)
      yield* ldap.addMany([Entry.make(`cn=New,${staff}`, { objectClass: "person", sn: "Doe" })])
      yield* ldap.deleteMany([`cn=Mark Elliot,${alumni}`])
      expect(yield* seen("(|(sn=Doe)(sn=Elliot))")).toEqual([
        `cn=James A Jones 2,${staff}`,
        `cn=Jane Roe,${alumni}`,
        `cn=John Doe,${alumni}`,
        `cn=Mark Twin,${staff}`,
        `cn=New,${staff}`
      ])
      expect(yield* seen("(|(cn=Jane Doe)(cn=Mark Elliot))")).toEqual([])
    })
  )
})

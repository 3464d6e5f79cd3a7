import { expect } from "@effect/vitest"
import { Effect } from "effect"
import { type BatchResult, Change, Entry } from "effect-ldap"
import { crowd, type Site, type Test } from "./site.js"

export const errorsOf = ({ failures }: BatchResult<unknown, Error>) => failures.map(({ error }) => error.message)

const tagsOf = ({ failures }: BatchResult<unknown, { _tag: string }>) => failures.map(({ error }) => error._tag)

export const person = (parent: string, cn: string, more: Record<string, string> = {}) =>
  Entry.make(`cn=${cn},${parent}`, { objectClass: "inetOrgPerson", cn, sn: "Tester", ...more })

export const unit = (parent: string, ou: string) =>
  Entry.make(`ou=${ou},${parent}`, { objectClass: "organizationalUnit", ou })

/** An entry with all that the server will say about it. */
export const readWhole = ({ ldap }: Pick<Site, "ldap">, dn: string) =>
  Effect.flatten(ldap.get(dn, { attributes: ["*", "+"] }))

export const batches = (test: Test): void => {
  test("addMany sends parents first and deleteMany children first", ({ base, dns, ldap }) =>
    Effect.gen(function* () {
      const outer = unit(base, "outer")
      const inner = unit(outer.dn, "inner")
      const tree = [...Object.keys(crowd(20)).map((cn) => person(inner.dn, cn)), inner, outer]
      expect(yield* ldap.addMany(tree)).toEqual({ successes: tree, failures: [] })
      expect(yield* dns("(objectClass=*)")).toHaveLength(23)
      expect(errorsOf(yield* ldap.deleteMany(tree.toReversed()))).toEqual([])
      expect(yield* dns("(objectClass=*)")).toHaveLength(1)
    }))

  test("a batch goes on past failures and names each", ({ base, dn, dns, ldap, seed }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: "" })
      const added = yield* ldap.addMany([
        person(base, "Ann"),
        person(`ou=nowhere,${base}`, "Bob"),
        person(base, "Cy", { uidNumber: "1", dc: "x" }),
        person(base, "Di")
      ])
      expect(tagsOf(added)).toEqual(["EntryAlreadyExists", "NoSuchObject", "ObjectClassViolation"])
      expect(tagsOf(yield* ldap.deleteMany([base, dn("Bob"), dn("Ann")]))).toEqual([
        "NotAllowedOnNonLeaf",
        "NoSuchObject"
      ])
      expect(yield* dns("(sn=*)")).toEqual([expect.stringMatching(/^cn=Di,/i)])
    }))

  test("stopOnError sends nothing after the first failure", ({ base, dns, ldap, seed }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: "" })
      const result = yield* ldap.addMany([person(base, "Ann"), person(base, "Bob")], { stopOnError: true })
      expect(tagsOf(result)).toEqual(["EntryAlreadyExists", "NotAttempted"])
      expect(yield* dns("(cn=Bob)")).toEqual([])
    }))

  test("update sends only the edits, and never creates", ({ base, dn, ldap, seed, seen }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: "title: Clerk\ncarLicense: A\ncarLicense: B\nmail: ann@example.com" })
      const stale = yield* Effect.flatten(ldap.get(dn("Ann")))
      yield* ldap.update([Entry.replace(stale, "title", "Chief")])
      const edited = stale.pipe(Entry.add("carLicense", "C"), Entry.remove("carLicense", "A"), Entry.remove("mail"))
      expect(tagsOf(yield* ldap.update([edited, stale, person(base, "Bob")]))).toEqual(["NoSuchObject"])
      const ann = yield* seen(dn("Ann"))
      expect([ann?.title, ann?.carlicense.sort(), ann?.mail]).toEqual([["Chief"], ["B", "C"], undefined])
    }))

  test("rewrite restores an entry that was read with * and +", (site) =>
    Effect.gen(function* () {
      yield* site.seed({ Ann: "title: Clerk" })
      const before = yield* readWhole(site, site.dn("Ann"))
      yield* site.ldap.update([Entry.replace(before, "title", "Chief")])
      expect(errorsOf(yield* site.ldap.rewrite([Entry.replace(before, "sn", "Archer")]))).toEqual([])
      expect(yield* site.seen(before.dn)).toMatchObject({ title: ["Clerk"], sn: ["Archer"] })
    }))

  test("an entry that was read with * and + can be added again", (site) =>
    Effect.gen(function* () {
      yield* site.seed({ Ann: "title: Clerk" })
      const before = yield* readWhole(site, site.dn("Ann"))
      yield* site.ldap.connection.delete(before.dn)
      expect(errorsOf(yield* site.ldap.addMany([before]))).toEqual([])
      expect(yield* site.seen(before.dn)).toMatchObject({ title: ["Clerk"] })
    }))

  test("upsert can run twice", ({ base, dn, ldap, seen }) =>
    Effect.gen(function* () {
      for (const title of ["Clerk", "Chief"]) {
        expect(errorsOf(yield* ldap.upsert([person(base, "Ann", { title }), unit(base, "sales")]))).toEqual([])
        expect(yield* seen(dn("Ann"))).toMatchObject({ title: [title] })
      }
    }))

  test("apply keeps the order of writes that depend on each other", ({ base, dn, dns, ldap, seen }) =>
    Effect.gen(function* () {
      const titles = Array.from({ length: 10 }, (_, n) =>
        Change.modify(dn("Ann"), [{ operation: "replace", attribute: "title", values: `Grade ${n}` }])
      )
      const changes = [
        ...[person(base, "Ann"), ...titles, Change.modifyDn(dn("Ann"), "cn=Anna")],
        ...[person(base, "Bob", { manager: dn("Anna") }), person(base, "Cy"), Change.delete(dn("Cy"))]
      ]
      expect(errorsOf(yield* ldap.apply(changes))).toEqual([])
      expect(yield* seen(dn("Anna"))).toMatchObject({ title: ["Grade 9"] })
      expect(yield* dns("(sn=Tester)")).toHaveLength(2)
    }))

  test("deleteTree", ({ base, dns, ldap }) =>
    Effect.gen(function* () {
      const outer = unit(base, "outer")
      const inner = unit(outer.dn, "inner")
      expect(errorsOf(yield* ldap.addMany([outer, inner, person(inner.dn, "Ann"), person(base, "Bob")]))).toEqual([])
      yield* ldap.deleteTree(outer)
      expect(yield* dns("(objectClass=*)")).toHaveLength(2)
    }))
}

import { expect } from "@effect/vitest"
import { Effect } from "effect"
import { Dn, Entry } from "effect-ldap"
import { person, readWhole, unit } from "./batches.js"
import { tagOf, type Test } from "./site.js"

export const relocations = (test: Test): void => {
  test("rename drops the old name and gives the entry at its new one", ({ dn, ldap, seed, seen }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: "title: Clerk" })
      const renamed = yield* ldap.rename(dn("Ann"), String.raw`cn=Archer\, Zoë`)
      expect(Dn.key(renamed.dn)).toBe(Dn.key(dn("Archer, Zoë")))
      expect(Entry.values(renamed, "title")).toEqual(["Clerk"])
      expect(yield* seen(renamed.dn)).toMatchObject({ cn: ["Archer, Zoë"] })
      expect(yield* seen(dn("Ann"))).toBeUndefined()
    }))

  test("rename and copy refuse a name that is taken, and a source that is missing", ({ dn, ldap, seed }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: "", Bob: "" })
      expect(yield* tagOf(ldap.rename(dn("Ann"), "cn=Bob"))).toBe("EntryAlreadyExists")
      expect(yield* tagOf(ldap.copy(dn("Ann"), "cn=Bob"))).toBe("EntryAlreadyExists")
      expect(yield* tagOf(ldap.rename(dn("Cy"), "cn=Di"))).toBe("NoSuchObject")
      expect(yield* tagOf(ldap.copy(dn("Cy"), "cn=Di"))).toBe("NoSuchObject")
    }))

  test("move takes an entry elsewhere, with all below it", ({ base, dn, ldap, seed, seen }) =>
    Effect.gen(function* () {
      yield* seed({ Ann: "" })
      const [sales, europe] = [unit(base, "sales"), unit(base, "europe")]
      // In order, since OpenLDAP cannot move its newest entry once that has children.
      yield* ldap.addMany([sales, europe], { concurrency: 1 })
      yield* ldap.move(dn("Ann"), "cn=Ann", sales)
      yield* ldap.move(sales, "ou=trade", europe)
      expect(yield* seen(`cn=Ann,ou=trade,${europe.dn}`)).toMatchObject({ cn: ["Ann"] })
      expect(yield* seen(sales.dn)).toBeUndefined()
    }))

  test("copy takes an entry that was read with * and +, and leaves it as it was", (site) =>
    Effect.gen(function* () {
      const { base, dn, ldap, seed, seen } = site
      yield* seed({ Ann: "title: Clerk\nmail: ann@example.com" })
      const sales = unit(base, "sales")
      yield* ldap.addMany([sales])
      const before = yield* seen(dn("Ann"))
      const copy = yield* ldap.copy(Entry.replace(yield* readWhole(site, dn("Ann")), "title", "Chief"), "cn=Bob", sales)
      expect(Dn.key(copy.dn)).toBe(Dn.key(person(sales.dn, "Bob").dn))
      expect(yield* seen(copy.dn)).toMatchObject({ cn: ["Bob"], title: ["Chief"], mail: ["ann@example.com"] })
      expect(yield* seen(dn("Ann"))).toEqual(before)
    }))

  test("copy takes an organizational unit, without its children", ({ base, dns, ldap, seen }) =>
    Effect.gen(function* () {
      const sales = Entry.add(unit(base, "sales"), "description", "Sells")
      yield* ldap.addMany([sales, person(sales.dn, "Ann")])
      yield* ldap.copy(sales.dn, "ou=trade")
      expect(yield* seen(`ou=trade,${base}`)).toMatchObject({ ou: ["trade"], description: ["Sells"] })
      expect(yield* dns("(cn=Ann)")).toHaveLength(1)
    }))
}

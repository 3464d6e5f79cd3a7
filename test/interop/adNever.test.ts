import { expect } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { ActiveDirectory, Filter, Model } from "effect-ldap"
import { tagOf } from "../contract/site.js"
import { inDomain } from "./domain.js"

const ticks = (year: number) => (BigInt(Date.UTC(year, 0)) + 11_644_473_600_000n) * 10_000n
const in2050 = new Date("2050-01-01")

inDomain('every form of "never" reads and is found alike', ({ dn, ldap, seed, seen }) =>
  Effect.gen(function* () {
    const held = { zero: 0, last: 2n ** 63n - 1n, minus: -1, past: ticks(2020), future: ticks(2090) }
    yield* seed(Object.fromEntries(Object.entries(held).map(([cn, value]) => [cn, `accountExpires: ${value}`])))
    expect(yield* seen(dn("minus"))).toMatchObject({ accountexpires: ["-1"] })
    const refined = Model.optional(ActiveDirectory.FileTime.pipe(Schema.filter(() => true)))
    const own = Model.make({
      ...ActiveDirectory.User,
      fields: { ...ActiveDirectory.User.fields, accountExpires: refined }
    })
    for (const users of [ldap.model(ActiveDirectory.User), ldap.model(own)]) {
      const found = (filter: Filter.Filter<"accountExpires">) =>
        Effect.map(users.search({ filter }), (all) => all.map(({ cn }) => cn).sort())
      const never = Filter.equal("accountExpires", "never")
      const read = yield* users.search({ filter: never })
      expect(read.map(({ accountExpires }) => accountExpires)).toEqual(["never", "never", "never"])
      expect(yield* found(Filter.not(never))).toEqual(["future", "past"])
      expect(yield* found(Filter.lessOrEqual("accountExpires", in2050))).toEqual(["past"])
      expect(yield* found(Filter.greaterOrEqual("accountExpires", in2050))).toEqual(["future"])
      expect(yield* tagOf(found(Filter.lessOrEqual("accountExpires", "never")))).toBe("InvalidFilter")
    }
    const users = ldap.model(ActiveDirectory.User)
    expect(yield* users.search({ filter: Filter.equal("pwdLastSet", "mustChange") })).toHaveLength(5)
    expect(yield* users.search({ filter: Filter.lessOrEqual("pwdLastSet", in2050) })).toEqual([])
  })
)

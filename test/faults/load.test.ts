import { describe, expect } from "@effect/vitest"
import { Effect, Fiber, Option, Schedule, Stream } from "effect"
import { Entry, type LdapExpressService } from "effect-ldap"
import { anonymous, dnsOf, peopleLdif, sharedSlapd, until } from "../support/directory.js"
import { defaultSeed } from "../support/slapd.js"
import { tidyTest } from "./leaks.js"
import { alice, crowd, people, rig, sent, witnessedCrowd } from "./rig.js"

const size = 1500
const slapd = sharedSlapd({ ldif: defaultSeed + peopleLdif(size) })

// A retry would hide a connection that the server dropped.
const strict = { ...anonymous, retry: Schedule.stop }
const all = { concurrency: "unbounded" } as const
const numbers = (length: number) => Array.from({ length }, (_, n) => n)

const nameOf = (ldap: LdapExpressService, n: number) =>
  Effect.map(ldap.search({ filter: `(uid=p${n % size})` }), (found) => found.flatMap(Entry.values("cn")).join())

describe("many fibers", () => {
  for (const max of [undefined, 1]) {
    tidyTest(`5,000 at once on an anonymous pool of ${max ?? "the default size"} each get their own answer`, () =>
      Effect.gen(function* () {
        const { ldap, relay } = yield* rig(slapd, { ...strict, pool: { max } })
        const names = yield* Effect.forEach(numbers(5000), (n) => nameOf(ldap, n), all)
        expect(names).toEqual(numbers(5000).map((n) => `Person ${n % size}`))
        expect(relay.accepted).toBeLessThanOrEqual(max ?? 4)
      })
    )
  }

  tidyTest("that are interrupted do not make the server drop the connection", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { ...strict, pool: { max: 1 } })
      // Held back and let go at once, the requests reach the server as they would one that is busy.
      relay.stall("toServer")
      for (let wave = 0; wave < 4; wave++) {
        const searches = Effect.replicateEffect(ldap.search({ filter: "(cn=*nobody*)" }), 64, all)
        yield* Effect.timeoutOption(searches, "50 millis")
      }
      const bystander = yield* Effect.fork(nameOf(ldap, 7))
      yield* Effect.sleep("10 millis")
      relay.resume()
      expect(yield* Fiber.join(bystander)).toBe("Person 7")
    })
  )

  for (const loginTemplate of [undefined, `uid={login},${people}`]) {
    tidyTest(`making logins by ${loginTemplate ? "template" : "search"} stay within the pool's limit`, () =>
      Effect.gen(function* () {
        const { ldap, relay } = yield* rig(slapd, { ...strict, loginTemplate })
        const users = yield* Effect.replicateEffect(ldap.authenticate("alice", "alicepw"), 100, all)
        expect(new Set(dnsOf(users))).toEqual(new Set([alice]))
        expect(sent(relay, "bind").filter(({ dn }) => dn === alice)).toHaveLength(100)
        // The relay can accept a connection before it has seen the end of the one before.
        expect(relay.peakOpen).toBeLessThanOrEqual(loginTemplate ? 12 : 8)
      })
    )
  }
})

describe("scans", () => {
  const endingIn = (digit: number) => `(uid=p*${digit})`

  tidyTest("six paged ones on a pool of two each get their own entries", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { ...strict, pool: { max: 2 } })
      const expected = yield* Effect.forEach(numbers(6), (n) => Effect.promise(() => slapd.dns(endingIn(n))))
      const options = (n: number) => ({ filter: endingIn(n), pageSize: 10 })
      const streamed = yield* Effect.forEach(numbers(6), (n) => Stream.runCollect(ldap.searchStream(options(n))), all)
      const searched = yield* Effect.forEach(numbers(6), (n) => ldap.search(options(n)), all)
      expect(expected.flat()).toHaveLength(900)
      expect(streamed.map(dnsOf)).toEqual(expected)
      expect(searched.map(dnsOf)).toEqual(expected)
      expect(relay.accepted).toBe(2)
    })
  )

  for (const pageSize of [100, 0]) {
    const paging = pageSize ? "paged" : "unpaged"

    tidyTest(`a look-up inside one (${paging}) finishes on a pool of one`, () =>
      Effect.gen(function* () {
        const { ldap, relay } = yield* rig(slapd, { ...strict, pool: { max: 1 } })
        const found = yield* ldap.searchStream({ ...crowd, pageSize }).pipe(
          Stream.mapEffect((entry) => ldap.search({ filter: `(uid=${Entry.values(entry, "uid")[0]})` })),
          Stream.flattenIterables,
          Stream.runCollect
        )
        expect(dnsOf(found)).toEqual(yield* witnessedCrowd(slapd))
        expect(relay.accepted).toBe(1)
      })
    )

    for (const pool of [{ max: 1 }, { max: 1, maxInFlight: 1 }]) {
      tidyTest(`a scan and a look-up inside one (${paging}) finish on a pool of ${JSON.stringify(pool)}`, () =>
        Effect.gen(function* () {
          const { ldap, relay } = yield* rig(slapd, { ...strict, pool })
          const expected = yield* Effect.promise(() => slapd.dns(endingIn(3)))
          const inside = Effect.gen(function* () {
            yield* Effect.sleep("100 millis")
            expect(Option.isSome(yield* ldap.get(alice))).toBe(true)
            const inner = yield* Stream.runCollect(ldap.searchStream({ filter: endingIn(3), pageSize: 40 }))
            expect(dnsOf(inner)).toEqual(expected)
          })
          const outer = yield* ldap.searchStream({ ...crowd, pageSize }).pipe(
            Stream.zipWithIndex,
            Stream.mapEffect(([entry, n]) => Effect.as(n % 1000 === 0 ? inside : Effect.void, entry)),
            Stream.runCollect
          )
          expect(dnsOf(outer)).toEqual(yield* witnessedCrowd(slapd))
          expect(relay.accepted).toBe(1)
        })
      )
    }
  }

  tidyTest("one that is left early does not disturb the next", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { ...strict, pool: { max: 1 } })
      for (let round = 0; round < 3; round++) {
        yield* Stream.runHead(ldap.searchStream({ ...crowd, pageSize: 50 }))
        expect(dnsOf(yield* ldap.search({ ...crowd, pageSize: 500 }))).toEqual(yield* witnessedCrowd(slapd))
      }
      yield* until(() => relay.open === 1)
    })
  )
})

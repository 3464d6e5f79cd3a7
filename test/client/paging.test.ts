import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Control, Entry, Ldap } from "effect-ldap"
import {
  anonymous,
  connect,
  dnsOf,
  peopleLdif,
  scopedScripted,
  scopedSlapd,
  sharedSlapd
} from "../support/directory.js"
import { type Handler, pagingControl } from "../support/scripted.js"
import { defaultSeed } from "../support/slapd.js"

const ldif = defaultSeed + peopleLdif(1200)
const filter = "(sn=Crowd)"
const controls = [Control.sort({ attribute: "cn", rule: "caseIgnoreOrderingMatch" })]

describe("on a server that limits each page to 50", () => {
  const slapd = sharedSlapd({ ldif, sizeLimit: "size.soft=50 size.hard=50 size.prtotal=unlimited" })

  it.scopedLive("pages past the limit, however many searches share one connection", () =>
    Effect.gen(function* () {
      const ldap = yield* connect(slapd, { ...anonymous, pool: { max: 1 } })
      const expected = yield* Effect.promise(() => slapd.dns(filter))
      const searches = [ldap.search({ filter }), ldap.search({ filter }), ldap.search({ filter, pageSize: 7 })]
      const all = yield* Effect.all([...searches, Stream.runCollect(ldap.searchStream({ filter }))], {
        concurrency: "unbounded"
      })
      expect(expected).toHaveLength(1200)
      for (const entries of all) expect(dnsOf(entries)).toEqual(expected)
    })
  )

  it.scopedLive("ends normally at the caller's own limit", () =>
    Effect.gen(function* () {
      const { connection } = yield* connect(slapd, anonymous)
      const outcomes = yield* Effect.forEach([3, 60, 1199, 1200, 1201], (sizeLimit) =>
        Effect.map(connection.search({ base: slapd.base, filter, sizeLimit, pageSize: 30 }), (result) => [
          result.entries.length,
          result.truncated
        ])
      )
      expect(outcomes).toEqual([
        [3, true],
        [60, true],
        [1199, true],
        [1200, false],
        [1200, false]
      ])
      expect((yield* connection.search({ base: slapd.base, sizeLimit: 70 })).entries).toHaveLength(70)
      expect(yield* Stream.runCount(connection.searchStream({ base: slapd.base, sizeLimit: 70 }))).toBe(70)
    })
  )

  it.scopedLive("starts clean after scans that were given up", () =>
    Effect.gen(function* () {
      const ldap = yield* connect(slapd, { ...anonymous, pool: { max: 1 } })
      for (let round = 0; round < 5; round++) {
        yield* Stream.runDrain(Stream.take(ldap.searchStream({ filter, pageSize: 10 }), 15))
        expect(yield* ldap.search({ filter })).toHaveLength(1200)
      }
    })
  )
})

it.scopedLive("never gives one sorted scan the entries of another", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(yield* scopedSlapd({ ldif }), { pool: { max: 1 } })
    const scan = (prefix: string) => ldap.search({ filter: `(uid=${prefix}*)`, pageSize: 9, controls })
    const [twos, threes] = yield* Effect.all([scan("p2"), scan("p3")], { concurrency: 2 })
    expect(
      [twos, threes].map((entries) => [...new Set(entries.map(({ dn }) => dn.slice(4, 6))), entries.length])
    ).toEqual([
      ["p2", 111],
      ["p3", 111]
    ])
  })
)

it.scopedLive("reads a sorted list to its end, though OpenLDAP may still be busy with the page before", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(yield* scopedSlapd({ ldif }))
    const sorted = Array.from({ length: 1200 }, (_, n) => `Person ${n}`).sort()
    for (let round = 0; round < 3; round++) {
      const entries = yield* ldap.search({ filter, pageSize: 1, controls })
      expect(entries.flatMap(Entry.values("cn"))).toEqual(sorted)
    }
  })
)

it.scopedLive("says so, with the entries so far, when the server's limit covers the whole result", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(yield* scopedSlapd({ ldif, sizeLimit: 50 }), anonymous)
    for (const options of [{}, { pageSize: 20 }, { sizeLimit: 60 }]) {
      expect(yield* Effect.flip(ldap.search(options))).toMatchObject({
        _tag: "SizeLimitExceeded",
        entries: { length: 50 }
      })
    }
    let emitted = 0
    const error = yield* Effect.flip(Stream.runForEach(ldap.searchStream(), () => Effect.sync(() => emitted++)))
    expect([error._tag, emitted]).toEqual(["SizeLimitExceeded", 50])
  })
)

for (const sizeLimit of [
  "size.soft=5 size.hard=5 size.pr=40 size.prtotal=unlimited",
  "size.soft=unlimited size.prtotal=disabled"
]) {
  it.scopedLive(`finds everything where the server has "${sizeLimit}"`, () =>
    Effect.gen(function* () {
      const ldap = yield* connect(yield* scopedSlapd({ ldif, sizeLimit }), anonymous)
      expect(yield* ldap.search({ filter })).toHaveLength(1200)
    })
  )
}

describe("on servers that page in their own way", () => {
  const searching = (handler: Handler) =>
    Effect.flatMap(
      scopedScripted((request, reply) => request.operation === "search" && handler(request, reply)),
      ({ url }) => Ldap.make({ url, base: "dc=x", timeout: "2 seconds" })
    )

  it.scopedLive("goes on after an empty page with a cookie", () =>
    Effect.gen(function* () {
      const ldap = yield* searching(({ paging }, reply) => {
        const page = Number(paging!.cookie.toString())
        if (page !== 1) reply.entry(`cn=${page},dc=x`)
        reply.page(page < 2 ? String(page + 1) : "")
      })
      expect(dnsOf(yield* ldap.search())).toEqual(["cn=0,dc=x", "cn=2,dc=x"])
    })
  )

  it.scopedLive("asks again for each sorted page that is refused as busy", () =>
    Effect.gen(function* () {
      let asked = 0
      const ldap = yield* searching(({ paging }, reply) => {
        if (++asked % 3 !== 0) return reply.result({ code: 51 })
        const page = Number(paging!.cookie.toString())
        reply.entry(`cn=${page},dc=x`)
        reply.page(page < 7 ? String(page + 1) : "")
      })
      const all = Array.from({ length: 8 }, (_, page) => `cn=${page},dc=x`)
      expect(dnsOf(yield* ldap.search({ controls }))).toEqual(all)
      expect(dnsOf(yield* Stream.runCollect(ldap.searchStream({ controls })))).toEqual(all)
    })
  )

  it.scopedLive.each([
    { when: "it lasts", options: { controls }, requests: 11 },
    { when: "it lasts, and the caller pages", options: { controls: [...controls, Control.paging(5)] }, requests: 11 },
    { when: "nothing is sorted", options: {}, requests: 1 },
    { when: "a part of the page has come", options: { controls }, partial: true, requests: 1 }
  ])("fails with Busy when $when", ({ options, partial, requests }) =>
    Effect.gen(function* () {
      let asked = 0
      const ldap = yield* searching((_, reply) => {
        asked++
        if (partial) reply.entry("cn=a,dc=x")
        reply.result({ code: 51 })
      })
      const error = yield* Effect.flip(ldap.search({ ...options, timeout: "30 seconds" }))
      expect([error._tag, asked]).toEqual(["Busy", requests])
    })
  )

  it.scopedLive("stops at result 4, although a cookie came with it", () =>
    Effect.gen(function* () {
      const ldap = yield* searching((_, reply) => {
        reply.entry("cn=a,dc=x")
        reply.result({ code: 4, controls: [pagingControl("more")] })
      })
      expect(yield* Effect.flip(ldap.search())).toMatchObject({ _tag: "SizeLimitExceeded", entries: { length: 1 } })
    })
  )

  it.scopedLive("works where paging is ignored or refused", () =>
    Effect.gen(function* () {
      for (const refuses of [false, true]) {
        const ldap = yield* searching(({ paging }, reply) => {
          if (paging && refuses) return reply.result({ code: 12 })
          reply.entry("cn=a,dc=x")
          reply.result()
        })
        expect(dnsOf(yield* ldap.search())).toEqual(["cn=a,dc=x"])
      }
    })
  )

  it.scopedLive("keeps to the caller's limit where the server applies it to each page", () =>
    Effect.gen(function* () {
      const { connection } = yield* searching((_, reply) => {
        for (const name of "ab") reply.entry(`cn=${name},dc=x`)
        reply.page("more")
      })
      expect(yield* connection.search({ base: "dc=x", sizeLimit: 3, pageSize: 2 })).toMatchObject({
        entries: { length: 3 },
        truncated: true
      })
    })
  )

  it.scopedLive("fails when a later page loses its control, or pages go in circles", () =>
    Effect.gen(function* () {
      const forgetful = yield* searching(({ paging }, reply) =>
        paging!.cookie.length ? reply.result() : reply.page("more")
      )
      expect((yield* Effect.flip(forgetful.search()))._tag).toBe("ProtocolViolation")
      const circling = yield* searching((_, reply) => reply.page("same"))
      expect((yield* Effect.flip(circling.search({ timeout: 200 })))._tag).toBe("OperationTimeout")
    })
  )
})

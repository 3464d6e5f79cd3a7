import { describe, expect, it } from "@effect/vitest"
import { Effect, Option, Stream } from "effect"
import { Filter, type LdapExpressService, Models } from "effect-ldap"
import { dnsOf } from "../support/directory.js"
import { as, dnOf, type Habit, type Habits, person, smallServer } from "./smallServer.js"

const ann = dnOf("ann")

type Found = Effect.Effect<Iterable<{ readonly dn: string }>, unknown>

const kindsOfSearch = (filter: Filter.Filter): Array<(ldap: LdapExpressService) => Found> => [
  (ldap) => ldap.search(filter),
  (ldap) => ldap.search({ filter, pageSize: 1 }),
  (ldap) => Stream.runCollect(ldap.searchStream(filter)),
  (ldap) => Effect.map(ldap.findOne(filter), Option.toArray),
  (ldap) => ldap.model(Models.InetOrgPerson).search({ filter }),
  (ldap) => ldap.connection.runAs(as(dnOf("bob")), ldap.search(filter))
]

const refusingApprox =
  (code: number): Habit =>
  ({ hasApprox }, reply) =>
    hasApprox && reply.result({ code })

const refusingPaging =
  (code: number): Habit =>
  ({ paging }, reply) =>
    paging && reply.result({ code })

describe("a server without approximate matching", () => {
  const servers: Record<string, Habits> = {
    "matches nothing with it": {},
    "matches nothing with a filter that holds it": {
      habit: ({ hasApprox, paging }, reply) => hasApprox && (paging ? reply.page() : reply.result())
    },
    ...Object.fromEntries(
      [1, 2, 18, 21, 53, 80, 87].map((code) => [`answers ${code}`, { habit: refusingApprox(code) }])
    ),
    "answers 1 and hangs up": { habit: refusingApprox(1), closesAfterFailure: true },
    "hangs up": { habit: ({ hasApprox }, reply) => hasApprox && reply.close() }
  }

  for (const [what, habits] of Object.entries(servers)) {
    it.scopedLive(`that ${what} finds the exact match, and is then asked once for each search`, () =>
      Effect.gen(function* () {
        const server = yield* smallServer(habits)
        for (const search of kindsOfSearch(Filter.and(Filter.present("sn"), Filter.approx("uid", "ann")))) {
          expect(dnsOf(yield* search(yield* server.connect()))).toEqual([ann])
        }
        const ldap = yield* server.connect()
        expect(yield* ldap.simpleSearch("nobody")).toEqual([])
        expect(yield* server.during(ldap.simpleSearch("nobody"))).toHaveLength(1)
        expect(yield* server.during(ldap.simpleSearch("ann"))).toHaveLength(1)
        expect(dnsOf(yield* ldap.simpleSearch("ann"))).toEqual([ann])
      })
    )
  }

  it.scopedLive("is not assumed from a failure that has another cause, or from an empty branch", () =>
    Effect.gen(function* () {
      let code = 0
      const server = yield* smallServer({ habit: (_, reply) => code && reply.result({ code }) })
      const ldap = yield* server.connect()
      for (const [failure, _tag] of [
        [1, "OperationsError"],
        [50, "InsufficientAccessRights"],
        [53, "UnwillingToPerform"]
      ] as const) {
        code = failure
        expect(yield* Effect.flip(ldap.simpleSearch("ann"))).toMatchObject({ _tag })
      }
      code = 0
      expect(yield* ldap.simpleSearch("ann", { base: "ou=Empty,dc=example,dc=com" })).toEqual([])
      expect(yield* server.during(ldap.simpleSearch("ann"))).toMatchObject([
        { hasApprox: true, paging: { size: 1000 } }
      ])
    })
  )

  it.scopedLive(
    "that fails half way gives no entry twice, and a stream that cannot start again names `searchMatch`",
    () =>
      Effect.gen(function* () {
        const server = yield* smallServer({
          habit: ({ hasApprox }, reply) => hasApprox && (reply.entry(ann, person("ann")), reply.result({ code: 1 }))
        })
        expect(dnsOf(yield* (yield* server.connect()).simpleSearch("ann"))).toEqual([ann])
        const error = yield* Effect.flip(Stream.runDrain((yield* server.connect()).searchStream("ann")))
        expect(error).toMatchObject({ _tag: "OperationsError", message: expect.stringContaining("`searchMatch`") })
      })
  )
})

describe("paging that the account may not use", () => {
  const filter = Filter.equal("cn", "ann")

  for (const [code, closesAfterFailure] of [[50], [50, true], [2], [11], [12], [53]] as Array<[number, boolean?]>) {
    it.scopedLive(
      `is dropped after result ${code}${closesAfterFailure ? " and a hang-up" : ""}, and not tried again`,
      () =>
        Effect.gen(function* () {
          const server = yield* smallServer({ habit: refusingPaging(code), closesAfterFailure: !!closesAfterFailure })
          for (const search of kindsOfSearch(filter))
            expect(dnsOf(yield* search(yield* server.connect()))).toEqual([ann])
          const ldap = yield* server.connect()
          expect(yield* ldap.search({ filter: "(objectClass=inetOrgPerson)" })).toHaveLength(3)
          expect(yield* server.during(ldap.search(filter))).toHaveLength(1)
        })
    )
  }

  it.scopedLive("is told apart from a refusal of ~= with the same result", () =>
    Effect.gen(function* () {
      for (const [lacksApprox, lacksPaging] of [
        [true, false],
        [false, true],
        [true, true]
      ]) {
        const server = yield* smallServer({
          habit: ({ hasApprox, paging }, reply) =>
            ((lacksApprox && hasApprox) || (lacksPaging && paging)) && reply.result({ code: 53 })
        })
        const ldap = yield* server.connect()
        expect(dnsOf(yield* ldap.simpleSearch("ann"))).toEqual([ann])
        const requests = yield* server.during(ldap.simpleSearch("ann"))
        expect(requests.map(({ hasApprox, paging }) => [!hasApprox, !paging])).toEqual([[lacksApprox, lacksPaging]])
      }
    })
  )

  it.scopedLive("is still used for other accounts, and after a search that was refused either way", () =>
    Effect.gen(function* () {
      const secret = "ou=Secret,dc=example,dc=com"
      const server = yield* smallServer({
        habit: ({ dn, paging, boundAs }, reply) =>
          (dn === secret || (paging && boundAs === ann)) && reply.result({ code: 50 })
      })
      const ldap = yield* server.connect()
      expect(yield* Effect.flip(ldap.search({ base: secret }))).toMatchObject({ _tag: "InsufficientAccessRights" })
      expect(yield* ldap.connection.runAs(as(ann), ldap.search())).toHaveLength(3)
      expect(yield* server.during(ldap.search())).toMatchObject([{ paging: { size: 1000 } }])
    })
  )

  it.scopedLive("does not hide the server's size limit", () =>
    Effect.gen(function* () {
      const server = yield* smallServer({
        habit: ({ dn, operation, paging }, reply) => {
          if (operation !== "search" || dn === "") return
          if (!paging) reply.entry(ann, person("ann"))
          reply.result({ code: paging ? 50 : 4 })
        }
      })
      const ldap = yield* server.connect()
      expect(yield* Effect.flip(ldap.search())).toMatchObject({ _tag: "SizeLimitExceeded", entries: [{ dn: ann }] })
    })
  )
})

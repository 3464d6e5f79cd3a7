import { describe, expect } from "@effect/vitest"
import { Effect, Option, Schedule, Stream } from "effect"
import { dnsOf, sharedSlapd } from "../support/directory.js"
import {
  alice,
  boundOnly,
  crowd,
  cutIdle,
  expectAccounted,
  failsWith,
  newcomers,
  survives,
  witnessedCrowd
} from "./rig.js"

const slapd = sharedSlapd(boundOnly(1500))

describe.each(["FIN", "RST"] as const)("a cut by %s", (how) => {
  survives(slapd, "when idle costs the next write nothing", ({ ldap, relay }) =>
    Effect.gen(function* () {
      yield* cutIdle(relay, how)
      const items = newcomers(1)
      expect(yield* expectAccounted(slapd, items, yield* ldap.addMany(items))).toMatchObject({ done: 1 })
      expect(relay.accepted).toBe(2)
    })
  )

  survives(slapd, "in mid-search gives every entry once", ({ ldap, relay }) =>
    Effect.gen(function* () {
      relay.cutAfter({ direction: "toClient", bytes: 100_000, how })
      expect(dnsOf(yield* ldap.search({ ...crowd, pageSize: 200 }))).toEqual(yield* witnessedCrowd(slapd))
      expect(relay.accepted).toBe(2)
    })
  )

  survives(slapd, "in mid-stream fails the stream, which does not start again", ({ ldap, relay }) =>
    Effect.gen(function* () {
      const seen: Array<string> = []
      relay.cutAfter({ direction: "toClient", bytes: 100_000, how })
      const stream = ldap.searchStream({ ...crowd, pageSize: 200 })
      yield* failsWith(
        "ConnectionLost",
        Stream.runForEach(stream, ({ dn }) => Effect.sync(() => seen.push(dn)))
      )
      expect(seen.length).toBeGreaterThanOrEqual(200)
      expect(new Set(seen).size).toBe(seen.length)
      expect(relay.accepted).toBe(1)
    })
  )

  for (const direction of ["toServer", "toClient"] as const) {
    survives(slapd, `in mid-batch, ${direction}, leaves every item accounted for`, ({ ldap, relay }) =>
      Effect.gen(function* () {
        const items = newcomers(300)
        relay.cutAfter({ direction, bytes: direction === "toServer" ? 3000 : 500, how, connection: 0 })
        const { unknown, unsent } = yield* expectAccounted(slapd, items, yield* ldap.addMany(items))
        expect(unknown).toBeGreaterThan(0)
        expect(unknown).toBeLessThanOrEqual(64)
        expect(unsent).toBe(0)
      })
    )
  }

  // The offsets fall in the StartTLS exchange, in the handshake's first flights and, with `ldap`, in the bind.
  survives(slapd, "while connecting is mended by the next attempt", ({ ldap, relay, transport }) =>
    Effect.gen(function* () {
      for (const direction of ["toServer", "toClient"] as const) {
        for (const bytes of transport === "ldap" ? [1, 10] : [1, 10, 100, 300]) {
          yield* cutIdle(relay)
          const before = relay.accepted
          relay.cutAfter({ direction, bytes, how })
          expect(Option.isSome(yield* ldap.get(alice))).toBe(true)
          expect(relay.accepted - before, `${bytes} bytes ${direction}`).toBe(2)
        }
      }
    })
  )
})

describe("with no retries", () => {
  const retry = Schedule.stop

  survives(
    slapd,
    "a cut in mid-search is a failure, never a short result",
    ({ ldap, relay }) => {
      relay.cutAfter({ direction: "toClient", bytes: 100_000 })
      return failsWith("ConnectionLost", ldap.search(crowd))
    },
    { retry }
  )

  survives(
    slapd,
    "a cut in the TLS handshake is TlsFailed",
    ({ ldap, relay }) =>
      Effect.gen(function* () {
        yield* cutIdle(relay)
        relay.cutAfter({ direction: "toClient", bytes: 200 })
        expect((yield* failsWith("TlsFailed", ldap.get(alice))).transient).toBe(true)
      }),
    { retry, over: ["ldaps", "startTls"] }
  )
})

survives(slapd, "a cut between two pages, while the consumer is behind, fails the stream", ({ ldap, relay }) =>
  Effect.gen(function* () {
    const pull = yield* Stream.toPull(ldap.searchStream({ ...crowd, pageSize: 100 }))
    yield* pull
    yield* cutIdle(relay)
    const end = yield* Effect.flip(Effect.forever(pull))
    expect(Option.getOrUndefined(end)?._tag).toBe("ConnectionLost")
  })
)

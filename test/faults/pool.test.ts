import { describe, expect } from "@effect/vitest"
import { Effect, Fiber, Option, Redacted, Schedule, Stream } from "effect"
import type { LdapExpressService } from "effect-ldap"
import { setImmediate as nextTurn } from "node:timers/promises"
import { connect, dnsOf, sharedSlapd, until } from "../support/directory.js"
import { tidyTest, watchSockets } from "./leaks.js"
import {
  alice,
  boundOnly,
  crowd,
  cutIdle,
  expectAccounted,
  failsWith,
  newcomers,
  relayFor,
  rig,
  sent,
  survives,
  transports,
  witnessedCrowd
} from "./rig.js"

const slapd = sharedSlapd(boundOnly(1500))
const retry = Schedule.stop

const lookUps = (ldap: LdapExpressService, count: number) =>
  Effect.replicateEffect(Effect.flatten(ldap.get(alice)), count, { concurrency: "unbounded" })

const afterTurns = async (turns: number) => {
  for (let turn = 0; turn < turns; turn++) await nextTurn()
}

describe("growth", () => {
  tidyTest("is on demand, up to the limit and never past it", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { pool: { max: 3 } })
      yield* Effect.replicateEffect(ldap.get(alice), 20)
      expect(relay.accepted).toBe(1)
      while (relay.accepted < 3) yield* lookUps(ldap, 300)
      yield* lookUps(ldap, 1000)
      expect(relay.accepted).toBe(3)
    })
  )

  tidyTest("is what a request waits for beyond maxInFlight, and the timeout covers the wait", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { pool: { max: 1, maxInFlight: 5 } })
      relay.stall("toClient")
      const held = yield* Effect.fork(lookUps(ldap, 20))
      yield* until(() => sent(relay, "search").length >= 5)
      const error = yield* failsWith("OperationTimeout", ldap.get(alice, { timeout: "100 millis" }))
      expect([error.waitingFor, sent(relay, "search").length]).toEqual(["connection", 5])
      relay.resume()
      expect(yield* Fiber.join(held)).toHaveLength(20)
    })
  )

  tidyTest("that fails leaves the work to the connection there is", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { retry })
      relay.refuse()
      expect(yield* lookUps(ldap, 500)).toHaveLength(500)
    })
  )

  tidyTest("loses no place to failed connects, and settles every caller", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { retry, pool: { max: 2 } })
      relay.refuse()
      yield* cutIdle(relay)
      for (let round = 0; round < 10; round++) {
        yield* Effect.replicateEffect(failsWith("ConnectionFailed", ldap.get(alice)), 10, { concurrency: 10 })
      }
      yield* Effect.promise(() => relay.accept())
      while (relay.open < 2) yield* lookUps(ldap, 200)
      expect(relay.accepted).toBe(3)
    })
  )
})

describe("retirement", () => {
  survives(
    slapd,
    "closes an idle connection, and the next request opens another",
    ({ relay }) => until(() => relay.open === 0),
    { retry, pool: { idleTimeout: "50 millis" } }
  )

  for (const pool of [{ idleTimeout: "40 millis" }, { maxLifetime: "40 millis" }] as const) {
    tidyTest(`by ${Object.keys(pool)} waits for a request that is under way, and then unbinds`, () =>
      Effect.gen(function* () {
        const { ldap, relay } = yield* rig(slapd, { retry, pool })
        const add = Effect.suspend(() => {
          relay.stall("toClient")
          return ldap.connection.add(newcomers(1)[0])
        })
        const fiber = yield* Effect.fork(add)
        yield* Effect.sleep("200 millis")
        relay.resume()
        yield* Fiber.join(fiber)
        yield* until(() => sent(relay, "unbind").length === relay.accepted)
      })
    )

    tidyTest(`by ${Object.keys(pool)} leaves a stream its connection between pages`, () =>
      Effect.gen(function* () {
        const { ldap } = yield* rig(slapd, { retry, pool })
        const entries = yield* ldap.searchStream({ ...crowd, pageSize: 100 }).pipe(
          Stream.zipWithIndex,
          Stream.mapEffect(([entry, n]) => Effect.as(n === 0 ? Effect.sleep("300 millis") : Effect.void, entry)),
          Stream.runCollect
        )
        expect(dnsOf(entries)).toEqual(yield* witnessedCrowd(slapd))
      })
    )
  }

  tidyTest("by age replaces busy connections without failing a read or a write", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { retry, pool: { max: 2, maxLifetime: "40 millis" } })
      const reads = yield* Effect.fork(Effect.forever(lookUps(ldap, 50)))
      while (relay.accepted < 8) {
        const items = newcomers(50)
        expect(yield* expectAccounted(slapd, items, yield* ldap.addMany(items))).toMatchObject({ done: 50 })
      }
      expect(Option.isNone(yield* Fiber.poll(reads))).toBe(true)
      yield* Fiber.interrupt(reads)
    })
  )

  for (const transport of transports) {
    tidyTest(`closes a socket before it opens the next, so that the limit holds throughout (${transport})`, () =>
      Effect.gen(function* () {
        const sockets = yield* watchSockets
        const { ldap, relay } = yield* rig(slapd, { retry, pool: { max: 1, maxLifetime: "10 millis" } }, transport)
        while (relay.accepted < 10) yield* lookUps(ldap, 100)
        expect(sockets.peak(relay.port)).toBe(1)
      })
    )
  }

  tidyTest("by age does not hold other work up behind one long search", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { pool: { max: 1, maxLifetime: "200 millis" } })
      const slow = yield* Effect.fork(ldap.search({ base: "cn=slow,ou=codes,dc=retcode" }))
      yield* until(() => sent(relay, "search").length === 1)
      yield* Effect.sleep("300 millis")
      yield* ldap.get(alice)
      expect(Option.isNone(yield* Fiber.poll(slow))).toBe(true)
      yield* Fiber.interrupt(slow)
    })
  )
})

tidyTest("closing the scope unbinds every connection, and later calls fail at once", () =>
  Effect.gen(function* () {
    const { relay, options } = yield* relayFor(slapd, "ldap")
    const ldap = yield* connect(slapd, options).pipe(
      Effect.tap((opened) => opened.authenticate("alice", "alicepw")),
      Effect.scoped
    )
    yield* until(() => sent(relay, "unbind").length === 2)
    expect((yield* failsWith("ConnectionFailed", ldap.get(alice))).message).toContain("closed")
    yield* failsWith("ConnectionFailed", ldap.connection.checkPassword(alice, "alicepw"))
    expect(relay.accepted).toBe(2)
  })
)

for (const transport of transports) {
  tidyTest(`closing the scope waits for a connection whose bind is answered meanwhile (${transport})`, () =>
    Effect.forEach([0, 1, 2], (turns) =>
      Effect.gen(function* () {
        const { relay, options } = yield* relayFor(slapd, transport)
        let binds = 0
        const password = Effect.sync(() => {
          if (++binds === 2) relay.stall("toClient")
          return Redacted.make(slapd.password)
        })
        const ldap = yield* connect(slapd, { ...options, password, pool: { max: 2 } })
        while (binds < 2) yield* Effect.race(lookUps(ldap, 20), Effect.sleep("20 millis"))
        // For the answer to reach the relay.
        yield* Effect.sleep("50 millis")
        void afterTurns(turns).then(() => relay.resume())
      }).pipe(Effect.scoped)
    )
  )
}

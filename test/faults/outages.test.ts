import { describe, expect } from "@effect/vitest"
import { Effect, Fiber, Option, Schedule, Stream } from "effect"
import { connect, dnsOf, sharedSlapd, until } from "../support/directory.js"
import { tidyTest } from "./leaks.js"
import {
  alice,
  boundOnly,
  crowd,
  cutIdle,
  disconnected,
  expectAccounted,
  failsWith,
  newcomers,
  relayFor,
  rig,
  survives,
  transports,
  witnessedCrowd
} from "./rig.js"

const slapd = sharedSlapd(boundOnly(1500))
const timeout = "150 millis"

describe("a stall", () => {
  survives(slapd, "times a read out, and the silent connection is not used again", ({ ldap, relay }) =>
    Effect.gen(function* () {
      relay.stall()
      expect((yield* failsWith("OperationTimeout", ldap.get(alice, { timeout }))).waitingFor).toBe("answer")
      yield* disconnected
      relay.resume()
    })
  )

  survives(slapd, "in mid-batch leaves every item accounted for", ({ ldap, relay }) =>
    Effect.gen(function* () {
      const items = newcomers(400)
      const onProgress = ({ done }: { done: number }) => done === 1 && relay.stall("toClient")
      const result = yield* ldap.addMany(items, { timeout: "400 millis", concurrency: 8, onProgress })
      relay.resume()
      const { unknown, unsent } = yield* expectAccounted(slapd, items, result)
      expect(unknown).toBeGreaterThan(0)
      expect(unsent).toBeGreaterThan(0)
    })
  )

  survives(slapd, "in mid-stream times the stream out", ({ ldap, relay }) =>
    ldap.searchStream({ ...crowd, pageSize: 10, timeout: "400 millis" }).pipe(
      Stream.runForEach(() => Effect.sync(() => relay.stall())),
      (run) => failsWith("OperationTimeout", run),
      Effect.tap(() => relay.resume())
    )
  )

  survives(slapd, "that ends in time costs nothing", ({ ldap, relay }) =>
    Effect.gen(function* () {
      relay.stall("toClient")
      const before = relay.bytesToServer
      const search = yield* Effect.fork(ldap.search(crowd))
      yield* until(() => relay.bytesToServer > before)
      relay.resume()
      expect(dnsOf(yield* Fiber.join(search))).toEqual(yield* witnessedCrowd(slapd))
      expect(relay.accepted).toBe(1)
    })
  )

  survives(slapd, "while connecting counts against the timeout, and the write is known to be unsent", (made) =>
    Effect.gen(function* () {
      const { ldap, relay } = made
      yield* cutIdle(relay)
      relay.stall()
      const [entry] = newcomers(1)
      const error = yield* failsWith("OperationTimeout", ldap.connection.add(entry, { timeout }))
      expect(error.waitingFor).toBe("connection")
      relay.resume()
      expect(Option.isNone(yield* ldap.get(entry.dn))).toBe(true)
    })
  )

  for (const transport of transports) {
    tidyTest(`fails the start-up at connectTimeout (${transport})`, () =>
      Effect.gen(function* () {
        const { relay, options } = yield* relayFor(slapd, transport)
        relay.stall()
        const error = yield* failsWith("ConnectionFailed", connect(slapd, { ...options, connectTimeout: timeout }))
        expect(error.message).toContain("connectTimeout")
      })
    )

    tidyTest(`does not keep a scope from closing, and what waited is told (${transport})`, () =>
      Effect.gen(function* () {
        const { relay, options } = yield* relayFor(slapd, transport)
        const calls = yield* Effect.gen(function* () {
          const ldap = yield* connect(slapd, { ...options, pool: { maxInFlight: 1 } })
          relay.stall()
          const adds = newcomers(2).map((entry) => Effect.flip(ldap.connection.add(entry)))
          const fiber = yield* Effect.fork(Effect.all(adds, { concurrency: 2 }))
          yield* until(() => relay.accepted === 2)
          return fiber
        }).pipe(Effect.scoped)
        expect((yield* Fiber.join(calls)).map(({ _tag }) => _tag)).toEqual(["OutcomeUnknown", "ConnectionFailed"])
      })
    )
  }
})

describe("a restart", () => {
  const retry = Schedule.spaced("20 millis")

  survives(
    slapd,
    "is waited out by reads and by writes that were not yet sent",
    ({ ldap }) =>
      Effect.gen(function* () {
        yield* Effect.promise(() => slapd.halt())
        yield* disconnected
        const items = newcomers(20)
        const work = yield* Effect.fork(Effect.zip(ldap.search(crowd), ldap.addMany(items), { concurrent: true }))
        yield* Effect.promise(() => slapd.start())
        const [found, added] = yield* Fiber.join(work)
        expect(dnsOf(found)).toEqual(yield* witnessedCrowd(slapd))
        expect(yield* expectAccounted(slapd, items, added)).toMatchObject({ done: 20 })
      }),
    { retry }
  )

  survives(
    slapd,
    "after a crash in mid-batch leaves every item accounted for",
    ({ ldap, relay }) =>
      Effect.gen(function* () {
        const items = newcomers(1500)
        const batch = yield* Effect.fork(ldap.addMany(items))
        yield* until(() => relay.bytesToServer > 10_000)
        relay.stall("toClient")
        yield* Effect.promise(() => slapd.halt("SIGKILL"))
        relay.resume()
        yield* Effect.promise(() => slapd.start())
        const { done, unknown } = yield* expectAccounted(slapd, items, yield* Fiber.join(batch))
        expect(done + unknown).toBe(items.length)
        expect(relay.accepted).toBeGreaterThan(1)
      }),
    { retry, over: ["ldap", "startTls"] }
  )
})

tidyTest("an outage ends a batch with the rest NotAttempted, and the pool heals after it", () =>
  Effect.gen(function* () {
    const { ldap, relay } = yield* rig(slapd, { retry: Schedule.recurs(1) })
    const items = newcomers(2000)
    relay.refuse()
    relay.cutAfter({ direction: "toClient", bytes: 500 })
    const { unsent } = yield* expectAccounted(slapd, items, yield* ldap.addMany(items))
    expect(unsent).toBeGreaterThan(1800)
    yield* failsWith("ConnectionFailed", ldap.get(alice))
    yield* Effect.promise(() => relay.accept())
    expect(Option.isSome(yield* ldap.get(alice))).toBe(true)
  })
)

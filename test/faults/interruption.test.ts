import { expect } from "@effect/vitest"
import { Effect, Exit, FastCheck, Fiber, Metric, Stream } from "effect"
import { LdapMetrics } from "effect-ldap"
import { setImmediate as nextTurn } from "node:timers/promises"
import { connect, dnsOf, sharedSlapd, until } from "../support/directory.js"
import { tidyTest } from "./leaks.js"
import {
  alice,
  boundOnly,
  crowd,
  cutIdle,
  expectAccounted,
  newcomers,
  relayFor,
  rig,
  sent,
  survives,
  transports,
  witnessedCrowd
} from "./rig.js"

const slapd = sharedSlapd(boundOnly(200))

/** Numbers of turns of the event loop, from none to about the length of the work. */
const points = (seed: number, numRuns: number) =>
  FastCheck.sample(FastCheck.noBias(FastCheck.nat(100)), { seed, numRuns }).map((n) => Math.floor(1.065 ** n) - 1)

/** Whether the work was interrupted. If it finished first, it must have succeeded. */
const interruptAfter = <A, E>(turns: number, work: Effect.Effect<A, E>) =>
  Effect.gen(function* () {
    const fiber = yield* Effect.fork(work)
    yield* Effect.promise(async () => {
      for (let turn = 0; turn < turns && fiber.unsafePoll() === null; turn++) await nextTurn()
    })
    const exit = yield* Fiber.interrupt(fiber)
    if (!Exit.isInterrupted(exit)) yield* exit
    return Exit.isInterrupted(exit)
  })

survives(
  slapd,
  "interruption at random points harms no other work and frees every place",
  ({ ldap }) =>
    Effect.gen(function* () {
      const everyone = yield* witnessedCrowd(slapd)
      const bystander = Effect.gen(function* () {
        const items = newcomers(3)
        expect((yield* ldap.addMany(items)).failures).toEqual([])
        expect(dnsOf(yield* ldap.search({ ...crowd, pageSize: 70 }))).toEqual(everyone)
      })
      const kinds: Array<() => Effect.Effect<unknown, unknown>> = [
        () => ldap.get(alice),
        () => ldap.search({ ...crowd, pageSize: 20 }),
        () => Stream.runDrain(ldap.searchStream({ ...crowd, pageSize: 20 })),
        () => Stream.runDrain(ldap.searchStream({ ...crowd, pageSize: 0 })),
        () => ldap.addMany(newcomers(20)),
        () => ldap.authenticate("alice", "alicepw")
      ]
      const interrupted = yield* Effect.forEach(points(1, 60), (turns, n) =>
        Effect.zipLeft(interruptAfter(turns, kinds[n % kinds.length]()), bystander, { concurrent: true })
      )
      expect(interrupted.filter(Boolean).length).toBeGreaterThan(10)
      expect((yield* Metric.value(LdapMetrics.inFlight)).value).toBe(0)
    }),
  { pool: { max: 2 } }
)

for (const transport of transports) {
  tidyTest(`interruption at random points of the start-up leaves no socket (${transport})`, () =>
    Effect.gen(function* () {
      const { options } = yield* relayFor(slapd, transport)
      const startUp = Effect.scoped(connect(slapd, options))
      const interrupted = yield* Effect.forEach(points(2, 40), (turns) => interruptAfter(turns, startUp))
      expect(interrupted).toContain(true)
    })
  )
}

tidyTest("interruption abandons the request, and the connection serves on", () =>
  Effect.gen(function* () {
    const { ldap, relay } = yield* rig(slapd)
    relay.stall("toClient")
    const search = yield* Effect.fork(ldap.search(crowd))
    yield* until(() => sent(relay, "search").length === 1)
    yield* Fiber.interrupt(search)
    relay.resume()
    expect(dnsOf(yield* ldap.search({ filter: "(uid=alice)" }))).toEqual([alice])
    expect(sent(relay, "abandon").map(({ abandoned }) => abandoned)).toEqual([sent(relay, "search")[0].id])
    expect(relay.accepted).toBe(1)
  })
)

tidyTest("a write that is interrupted while it waits for a connection is never sent", () =>
  Effect.gen(function* () {
    const { ldap, relay } = yield* rig(slapd)
    yield* cutIdle(relay)
    relay.stall()
    const add = yield* Effect.fork(ldap.addMany(newcomers(5)))
    yield* until(() => relay.accepted === 2)
    yield* Fiber.interrupt(add)
    relay.resume()
    yield* ldap.connection.whoAmI
    expect(sent(relay, "add")).toEqual([])
  })
)

tidyTest("a batch that is made uninterruptible runs to its end, through a reconnect", () =>
  Effect.gen(function* () {
    const { ldap, relay } = yield* rig(slapd)
    yield* cutIdle(relay)
    relay.stall()
    const items = newcomers(100)
    let done = 0
    const batch = yield* ldap.addMany(items).pipe(
      Effect.flatMap((result) => expectAccounted(slapd, items, result)),
      Effect.map((counts) => (done = counts.done)),
      Effect.uninterruptible,
      Effect.fork
    )
    yield* until(() => relay.accepted === 2)
    yield* Fiber.interruptFork(batch)
    relay.cut()
    relay.resume()
    yield* Fiber.await(batch)
    expect(done).toBe(100)
  })
)

import { describe, expect } from "@effect/vitest"
import { Effect, Fiber, Redacted, Schedule } from "effect"
import type { Ldap, LdapExpressService } from "effect-ldap"
import { connect, sharedSlapd, until } from "../support/directory.js"
import { tidyTest } from "./leaks.js"
import {
  alice,
  boundOnly,
  cutIdle,
  expectAccounted,
  expectUnchanged,
  failsWith,
  newcomers,
  relayFor,
  sent,
  type Transport,
  transports
} from "./rig.js"

const slapd = sharedSlapd(boundOnly(0))
const standby = sharedSlapd(boundOnly(0))

/** Ways to one server, which the client takes for as many servers. */
const servers = (count: number) =>
  Effect.map(Effect.replicateEffect(relayFor(slapd, "ldap"), count), (ways) => ({
    relays: ways.map(({ relay }) => relay),
    open: (overrides?: Partial<Ldap.Options>) =>
      connect(slapd, { url: ways.map(({ options }) => options.url), ...overrides })
  }))

const serverOf = (ldap: LdapExpressService) => Effect.map(ldap.connection.server, ({ url }) => url)

const lookUps = (ldap: LdapExpressService, count: number) =>
  Effect.replicateEffect(ldap.get(alice), count, { concurrency: "unbounded", discard: true })

describe("failover", () => {
  const downAndBack = (transport: Transport) =>
    Effect.gen(function* () {
      const [first, second] = [yield* relayFor(slapd, transport), yield* relayFor(standby, transport)]
      const url = [first.options.url, second.options.url]
      const ldap = yield* connect(slapd, { ...first.options, url, pool: { maxLifetime: "300 millis" } })
      const writesTo = (server: typeof slapd) =>
        Effect.gen(function* () {
          const items = newcomers(5)
          expect(yield* expectAccounted(server, items, yield* ldap.addMany(items))).toMatchObject({ done: 5 })
        })
      yield* writesTo(slapd)
      expect(second.relay.accepted).toBe(0)

      yield* Effect.promise(() => slapd.halt("SIGKILL"))
      yield* expectUnchanged(standby, { ldap, relay: second.relay, transport })
      yield* writesTo(standby)

      yield* Effect.promise(() => slapd.start())
      yield* until(async () => (await Effect.runPromise(serverOf(ldap))) === url[0])
      yield* writesTo(slapd)
      yield* expectUnchanged(slapd, { ldap, relay: first.relay, transport })
    })

  for (const transport of transports) {
    tidyTest(`moves to the second server when the first goes down, and comes back (${transport})`, () =>
      downAndBack(transport)
    )
  }

  tidyTest("takes the servers in order, and names them all when none answers", () =>
    Effect.gen(function* () {
      const { relays, open } = yield* servers(3)
      const ldap = yield* open({ retry: Schedule.stop })
      for (const relay of relays) {
        expect(yield* serverOf(ldap)).toBe(relay.url)
        relay.refuse()
        yield* cutIdle(relay)
      }
      const { message } = yield* failsWith("ConnectionFailed", ldap.get(alice))
      for (const { url } of relays) expect(message).toContain(url)
    })
  )

  tidyTest("passes a silent server, and does not wait for it at each new connection", () =>
    Effect.gen(function* () {
      const { relays, open } = yield* servers(2)
      relays[0].stall()
      const ldap = yield* open({ connectTimeout: "700 millis" })
      yield* cutIdle(relays[1])
      expect(yield* serverOf(ldap)).toBe(relays[1].url)
      expect(relays.map(({ accepted }) => accepted)).toEqual([1, 2])
    })
  )

  tidyTest("takes logins past a silent server too", () =>
    Effect.gen(function* () {
      const { relays, open } = yield* servers(2)
      relays[0].stall()
      const ldap = yield* open({ connectTimeout: "700 millis", timeout: "4 seconds" })
      expect((yield* ldap.authenticate("alice", "alicepw")).dn).toBe(alice)
    })
  )

  tidyTest("stays with a server that works but takes no more connections", () =>
    Effect.gen(function* () {
      const { relays, open } = yield* servers(2)
      const ldap = yield* open()
      relays[0].refuse()
      for (let round = 0; round < 5; round++) yield* lookUps(ldap, 200)
      expect(relays.map((relay) => sent(relay, "search").length)).toEqual([1000, 0])
    })
  )

  tidyTest("does not try a refused password on the next server", () =>
    Effect.gen(function* () {
      const { relays, open } = yield* servers(2)
      yield* failsWith("InvalidCredentials", open({ password: Redacted.make("wrong") }))
      expect(relays.map((relay) => sent(relay, "bind").length)).toEqual([1, 0])
    })
  )
})

describe("round robin", () => {
  const strategy = "roundRobin"

  tidyTest("spreads connections and reads over the servers", () =>
    Effect.gen(function* () {
      const { relays, open } = yield* servers(2)
      const ldap = yield* open({ strategy, pool: { max: 4 } })
      const load = yield* Effect.fork(Effect.forever(lookUps(ldap, 200)))
      yield* until(() => relays[0].open + relays[1].open === 4 && sent(relays[1], "search").length > 0)
      yield* Fiber.interrupt(load)
      expect(relays.map(({ peakOpen }) => peakOpen)).toEqual([2, 2])
    })
  )

  tidyTest("takes each in turn, and skips one that is down", () =>
    Effect.gen(function* () {
      const { relays, open } = yield* servers(3)
      relays[1].refuse()
      const ldap = yield* open({ strategy })
      for (let turn = 0; turn < 3; turn++) {
        relays[0].cut()
        yield* cutIdle(relays[2])
        yield* ldap.get(alice)
      }
      expect(relays.map(({ accepted }) => accepted)).toEqual([2, 0, 2])
    })
  )

  tidyTest("keeps the writes on one server while its connections grow old and are replaced", () =>
    Effect.gen(function* () {
      const { relays, open } = yield* servers(2)
      const ldap = yield* open({ strategy, pool: { max: 3, maxLifetime: "100 millis" } })
      while (relays[0].accepted + relays[1].accepted < 8) {
        expect((yield* ldap.addMany(newcomers(20))).failures).toEqual([])
      }
      expect(sent(relays[1], "add").length).toBe(0)
    })
  )
})

// Under random writes, subtree moves, cuts and restarts, a map kept by a watch comes to equal a search.
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Random, Redacted, Schedule, Stream } from "effect"
import { Entry, type WatchEvent, type WatchOptions } from "effect-ldap"
import { connect, scopedRelay, scopedSlapd } from "../support/directory.js"
import { churn } from "./churn.js"
import { collectLog, ldif, makeStore, Mirror, withOverlays, write } from "./support.js"

const top = "dc=example,dc=com"
const base = `ou=in,${top}`
const [inside, outside] = [`ou=churn,${base}`, `ou=out,${top}`]
const [team, still] = [`cn=team,${base}`, `cn=still,${base}`]
const attributes = ["description", "member", "memberOf"]
const bob = { bindDn: `uid=bob,ou=people,${top}`, password: Redacted.make("bobpw") }

// A third of the random units are hidden from the watch, though not what is in them, and so is half of entryCSN.
const hidden = "(|(ou=n0)(ou=n1)(ou=n2)(ou=n3))"
const settings = withOverlays(`
access to filter=${hidden} by * none
access to filter=(description=off*) attrs=entryCSN by * none`)

const seeds = process.env.WATCH_SEED ? process.env.WATCH_SEED.split(",").map(Number) : [1, 2]

for (const seed of seeds) {
  it.scopedLive(`mirrors come to equal their searches, with seed ${seed}`, () =>
    Effect.gen(function* () {
      yield* collectLog
      const slapd = yield* scopedSlapd(settings)
      yield* write(
        slapd,
        ...[base, inside, outside].map(ldif.unit),
        ...[1, 4, 5].map((n) => ldif.unit(`ou=n${n},${inside}`))
      )
      yield* write(slapd, ldif.person(still), ldif.group(team, bob.bindDn))
      const relay = yield* scopedRelay(slapd.port)
      const { connection } = yield* connect(slapd, { url: relay.url, ...bob })
      const admin = yield* connect(slapd)
      const random = Random.make(seed)
      const scope = yield* Effect.scope
      let slowEvents = 0

      const workers = yield* Effect.forEach(
        ["(objectClass=*)", `(|(description=on*)(memberOf=${team})(cn=still))`],
        (filter) =>
          Effect.gen(function* () {
            const [mirror, events] = [new Mirror(), new Array<WatchEvent>()]
            const { checkpoint } = makeStore()
            const options: WatchOptions = {
              base,
              filter,
              attributes,
              checkpoint,
              pollInterval: 20,
              retry: Schedule.spaced(20)
            }
            const start = connection.watch(options).pipe(
              Stream.runForEach((event) => {
                events.push(event)
                mirror.apply(event)
                return slowEvents-- > 0 ? Effect.sleep(60) : Effect.void
              }),
              Effect.orDie,
              Effect.forkIn(scope)
            )
            let fiber = yield* start
            const restart = Effect.gen(function* () {
              expect((yield* Fiber.poll(fiber))._tag).toBe("None")
              yield* Fiber.interrupt(fiber)
              fiber = yield* start
            })
            return { filter, mirror, events, restart }
          })
      )
      const converge = Effect.forEach(workers, ({ filter, mirror }) =>
        mirror.matches(slapd, { base, filter: `(&${filter}(!${hidden}))`, attributes })
      )

      const regroup = Effect.gen(function* () {
        const people = yield* Effect.promise(() => slapd.dns("(cn=n*)"))
        const members = [...(yield* random.shuffle(people))].slice(0, 4)
        yield* write(slapd, ldif.set(team, "member", bob.bindDn, ...members))
      })
      const mishaps: ReadonlyArray<Effect.Effect<unknown>> = [
        Effect.sync(() => relay.cut("RST")),
        Effect.sync(() => relay.cutAfter({ direction: "toClient", bytes: 900 })),
        Effect.sync(() => (slowEvents = 3)),
        ...workers.map(({ restart }) => restart),
        Effect.promise(() => slapd.halt("SIGKILL").then(() => slapd.start())),
        Effect.promise(() => slapd.restart())
      ]
      yield* churn(admin, [inside, outside], { seed, count: 240 }, (written) =>
        Effect.gen(function* () {
          if (written % 15 === 0) yield* regroup
          if (written % 80 === 0) yield* converge
          else if (written % 9 === 0) yield* mishaps[yield* random.nextIntBetween(0, mishaps.length)]
        })
      )

      for (const { events } of workers) {
        for (const tag of ["Add", "Modify", "Rename", "Delete"]) expect(events.map(({ _tag }) => _tag)).toContain(tag)
        // Nothing is invented: the entry that nobody touched never leaves, and has no values that it never had.
        const untouched = events.filter((event) => "dn" in event && event.dn === still)
        expect(
          untouched.filter(
            (event) => !("entry" in event) || event._tag === "Rename" || Entry.names(event.entry).length > 0
          )
        ).toEqual([])
      }
    })
  )
}

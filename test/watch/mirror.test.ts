import { KeyValueStore } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Logger, LogLevel, Schedule, Stream } from "effect"
import { connect, scopedRelay, scopedSlapd } from "../support/directory.js"
import { churn } from "./churn.js"
import { Mirror, watching } from "./support.js"

const base = "ou=people,dc=example,dc=com"
const roots = [base, "ou=groups,dc=example,dc=com"]
const retry = Schedule.spaced(20)
const seed = Number(process.env.WATCH_SEED ?? 1)

it.scopedLive(
  "a mirror ends equal to the directory after 1,000 writes, with cut connections and server restarts",
  () =>
    Effect.gen(function* () {
      const slapd = yield* scopedSlapd()
      const relay = yield* scopedRelay(slapd.port)
      const { connection } = yield* connect(slapd, { url: relay.url })
      const queries = [{ base }, { base, filter: "(description=on*)" }]
      const watches = yield* Effect.forEach(queries, (query) => watching(connection, { ...query, retry }))
      for (const watch of watches) yield* watch.upTo("CaughtUp")

      yield* churn(yield* connect(slapd), roots, { seed, count: 1000 }, (written) =>
        Effect.promise(async () => {
          const step = written % 330
          if (step === 40) relay.cut("RST")
          if (step === 80) relay.cutAfter({ direction: "toClient", bytes: 700 })
          // Away for more writes than the session log holds, and then across a stop or a crash, which empties it.
          if (step === 120) relay.refuse()
          if (step === 121) relay.cut()
          if (step === 230) await relay.accept()
          if (step === 280) await slapd.halt(written > 330 ? "SIGKILL" : "SIGTERM").then(() => slapd.start())
        })
      )

      for (const [index, { mirror, events }] of watches.entries()) {
        expect(yield* mirror.matches(slapd, queries[index])).toBeGreaterThan(3)
        for (const tag of ["Add", "Modify", "Rename", "Delete", "CaughtUp"]) {
          expect(events.filter(({ _tag }) => _tag === tag).length, tag).toBeGreaterThan(3)
        }
      }
    }).pipe(Logger.withMinimumLogLevel(LogLevel.Error)),
  180_000
)

it.scopedLive("a mirror ends equal when its worker keeps dying between two checkpoints", () =>
  Effect.gen(function* () {
    const slapd = yield* scopedSlapd()
    const ldap = yield* connect(slapd)
    const options = { base, checkpoint: { store: yield* KeyValueStore.KeyValueStore, key: "people" } }
    const mirror = new Mirror()
    let deaths = 0
    const runAndDie = (events: number) =>
      ldap.connection.watch(options).pipe(
        Stream.takeUntil(({ _tag }) => _tag === "CaughtUp"),
        Stream.take(events),
        Stream.runForEach((event) => Effect.sync(() => mirror.apply(event))),
        Effect.tap(() => deaths++),
        Effect.orDie
      )
    yield* churn(ldap, roots, { seed, count: 500 }, (written) =>
      written % 10 === 0 ? runAndDie(1 + ((written * 7) % 13)) : Effect.void
    )
    expect(deaths).toBe(50)
    yield* watching(ldap.connection, options, mirror)
    expect(yield* mirror.matches(slapd, { base })).toBeGreaterThan(3)
  }).pipe(Effect.provide(KeyValueStore.layerMemory))
)

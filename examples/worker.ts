// A worker that gives each person without a displayName one, from their cn, every INTERVAL (1 minute by default).
// It outlasts outages. On SIGTERM or Ctrl-C it finishes the batch that is under way, unbinds and exits with 0.
//
//   LDAP_URL=ldaps://ldap.example.com LDAP_BASE=dc=example,dc=com LDAP_BIND_DN=... LDAP_PASSWORD=... \
//     npx tsx examples/worker.ts
import { NodeRuntime } from "@effect/platform-node"
import { Config, Duration, Effect, Schedule, Stream } from "effect"
import { Entry, Ldap, LdapExpress } from "effect-ldap"

const named = (person: Entry.Entry) => Entry.add(person, "displayName", Entry.values(person, "cn").slice(0, 1))

const worker = Effect.gen(function* () {
  const interval = yield* Config.withDefault(Config.duration("INTERVAL"), Duration.minutes(1))
  const ldap = yield* LdapExpress

  const update = (people: Iterable<Entry.Entry>) =>
    Effect.gen(function* () {
      const { successes, failures } = yield* ldap.update(people)
      for (const { error } of failures) yield* Effect.logWarning(error.message)
      yield* Effect.log(`Updated ${successes.length}, failed ${failures.length}`)
    })

  const round = ldap
    .searchStream({ filter: "(&(objectClass=inetOrgPerson)(cn=*)(!(displayName=*)))", attributes: ["cn"] })
    .pipe(
      Stream.map(named),
      Stream.rechunk(100),
      // An interrupted batch could not say which of its writes took effect. The `timeout` bounds the wait for it.
      Stream.runForEachChunk((people) => Effect.uninterruptible(update(people))),
      // The pool reconnects by itself, so a failed round needs nothing but the next one.
      Effect.catchAll((error) => Effect.logWarning(error.message))
    )

  yield* Effect.log("Started")
  yield* Effect.repeat(round, Schedule.spaced(interval))
})

// runMain turns the signal into an interruption, which closes the layer.
worker.pipe(
  Effect.provide(Ldap.layerEnv),
  Effect.onInterrupt(() => Effect.log("Stopped")),
  NodeRuntime.runMain
)

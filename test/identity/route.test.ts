// `runAs` and `transaction` hold whatever Effect combinators stand around or within them.
import { describe, expect, it } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, Layer, Request, RequestResolver, Scope, Stream } from "effect"
import type { LdapConnectionService } from "effect-ldap"
import { connect, sharedSlapd } from "../support/directory.js"
import { as, dnOf, newcomer, outcomeOf, seen } from "./support.js"

const slapd = sharedSlapd()
const connection = Effect.suspend(() => Effect.map(connect(slapd), (ldap) => ldap.connection))

type Wrap = <A, E>(work: Effect.Effect<A, E>) => Effect.Effect<A, unknown>

class Ask extends Request.Class<unknown, unknown, { readonly work: Effect.Effect<unknown, unknown> }> {}

const resolver = RequestResolver.makeBatched((asks: Array<Ask>) =>
  Effect.forEach(asks, (ask) => Request.completeEffect(ask, ask.work), { discard: true })
)

/** Each prepares, outside the work, something that has seen another identity, and gives a way to run the work with it. */
const combinators: Record<string, (other: Wrap) => Effect.Effect<Wrap, unknown, any>> = {
  "a cached effect": (other) =>
    Effect.gen(function* () {
      const once = yield* Effect.cached(other(Effect.void))
      yield* once
      return (work) => Effect.zipRight(once, work)
    }),
  "a cached effect that joined a fiber of another identity": (other) =>
    Effect.gen(function* () {
      const once = yield* Effect.cached(Effect.flatMap(other(Effect.fork(Effect.void)), Fiber.join))
      yield* once
      return (work) => Effect.zipRight(once, work)
    }),
  "a memoized layer": (other) =>
    Effect.gen(function* () {
      const layer = yield* Layer.memoize(Layer.effectDiscard(other(Effect.void)))
      yield* Effect.provide(Effect.void, layer)
      return (work) => Effect.provide(work, layer)
    }),
  "a runtime from after another identity": (other) =>
    Effect.map(
      Effect.zipRight(other(Effect.void), Effect.runtime()),
      (runtime) => (work) => Effect.provide(work, runtime)
    ),
  "a runtime from within another identity": (other) =>
    Effect.map(other(Effect.runtime()), (runtime) => (work) => Effect.provide(work, runtime)),
  "a runtime that a fiber of another identity has given": (other) =>
    Effect.map(
      Effect.flatMap(other(Effect.fork(Effect.runtime())), Fiber.join),
      (runtime) => (work) => Effect.provide(work, runtime)
    ),
  "a stream with a context of its own": () =>
    Effect.succeed((work) =>
      Effect.flatten(Stream.runHead(Stream.provideContext(Stream.fromEffect(work), Context.empty())))
    ),
  "a daemon fiber": () => Effect.succeed((work) => Effect.flatMap(Effect.forkDaemon(work), Fiber.join)),
  "a batched request": () => Effect.succeed((work) => Effect.request(new Ask({ work }), resolver) as never)
}

const asBob =
  (ldap: LdapConnectionService): Wrap =>
  (work) =>
    ldap.runAs(as("bob"), work)

describe.each(Object.entries(combinators))("through %s", (_, prepare) => {
  it.scopedLive("runAs holds", () =>
    Effect.gen(function* () {
      const ldap = yield* connection
      const through = yield* prepare(asBob(ldap))
      expect(yield* ldap.runAs(as("alice"), through(ldap.whoAmI))).toBe(`dn:${dnOf("alice")}`)
      expect(yield* ldap.whoAmI).toBe(`dn:${slapd.bindDn}`)
    })
  )

  it.scopedLive("a transaction holds", () =>
    Effect.gen(function* () {
      const ldap = yield* connection
      const through = yield* prepare(asBob(ldap))
      const entry = newcomer()
      const aborted = ldap.transaction(Effect.zipRight(through(ldap.add(entry)), Effect.fail("abort")))
      expect(yield* Effect.flip(aborted)).toBe("abort")
      expect(yield* seen(slapd, entry.dn)).toBeUndefined()
    })
  )
})

it.scopedLive(
  "runAs and a transaction hold through a runtime from a runAs that began later, and is still running",
  () =>
    Effect.gen(function* () {
      const ldap = yield* connection
      const scope = yield* Effect.scope
      const throughBobs: Wrap = (work) =>
        Effect.gen(function* () {
          const taken = yield* Deferred.make<any>()
          const share = Effect.flatMap(Effect.runtime(), (runtime) => Deferred.succeed(taken, runtime))
          const bob = Effect.runFork(ldap.runAs(as("bob"), Effect.zipRight(share, Effect.never)))
          yield* Scope.addFinalizer(scope, Fiber.interrupt(bob))
          return yield* Effect.provide(work, yield* Deferred.await(taken))
        }) as never
      expect(yield* ldap.runAs(as("alice"), throughBobs(ldap.whoAmI))).toBe(`dn:${dnOf("alice")}`)
      expect(yield* ldap.transaction(throughBobs(ldap.inTransaction))).toBe(true)
    })
)

it.scopedLive("requests that are batched across several users are each answered as their own", () =>
  Effect.gen(function* () {
    const ldap = yield* connection
    const users = ["alice", "bob", "alice"]
    const ask = (uid: string) => ldap.runAs(as(uid), Effect.request(new Ask({ work: ldap.whoAmI }), resolver))
    expect(yield* Effect.forEach(users, ask, { batching: true, concurrency: "unbounded" })).toEqual(
      users.map((uid) => `dn:${dnOf(uid)}`)
    )
  })
)

it.scopedLive("the innermost runAs applies, and only to its own directory", () =>
  Effect.gen(function* () {
    const [ldap, second] = [yield* connection, yield* connection]
    const names = Effect.all([ldap.runAs(as("bob"), ldap.whoAmI), ldap.whoAmI, second.whoAmI])
    expect(yield* ldap.runAs(as("alice"), names)).toEqual(
      [dnOf("bob"), dnOf("alice"), slapd.bindDn].map((dn) => `dn:${dn}`)
    )
  })
)

it.scopedLive("a fiber that outlives runAs or a transaction fails, and does not go on as the service", () =>
  Effect.gen(function* () {
    const ldap = yield* connection
    const ended = yield* Deferred.make<void>()
    const entry = newcomer()
    const late = Effect.fork(Effect.zipRight(Deferred.await(ended), outcomeOf(ldap.add(entry))))
    const fibers = [yield* ldap.runAs(as("bob"), late), yield* ldap.transaction(late)]
    yield* Deferred.succeed(ended, undefined)
    expect(yield* Effect.forEach(fibers, Fiber.join)).toEqual(["ConnectionFailed", "ConnectionFailed"])
    expect(yield* seen(slapd, entry.dn)).toBeUndefined()
  })
)

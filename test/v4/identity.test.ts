// What only Effect 4 can put between `runAs` and an operation. test/identity/route.test.ts has the rest.
import { describe, expect, it } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, Layer, ManagedRuntime, Request, RequestResolver } from "effect4"
import { TestClock } from "effect4/testing"
import { as, dnOf, newcomer, outcomeOf, seen, tagsOf } from "../identity/support.js"
import { connect, sharedSlapd } from "../support/directory.js"

const slapd = sharedSlapd()
const connection = Effect.suspend(() => Effect.map(connect(slapd), (ldap) => ldap.connection))
const [alice, bob] = ["alice", "bob"].map((uid) => `dn:${dnOf(uid)}`)

type Work = Effect.Effect<unknown, any>

class Ask extends Request.Class<{ readonly work: Work }, unknown, any> {}

/** Its batch starts with the request that fills it. `run` says how it does each request's work. */
const resolverOf = (size: number, run = (entry: Request.Entry<Ask>) => entry.request.work) =>
  RequestResolver.make<Ask>((entries) =>
    Effect.forEach(entries, (entry) => Request.completeEffect(entry, run(entry)), {
      concurrency: "unbounded",
      discard: true
    })
  ).pipe(RequestResolver.setDelayEffect(Effect.never), RequestResolver.batchN(size))

/** Each asks for `work` in its turn, so the batch has the first one's context. */
const inOneBatch = (resolver: RequestResolver.RequestResolver<Ask>, work: Work, askers: Array<(work: Work) => Work>) =>
  Effect.gen(function* () {
    const fibers = []
    for (const asker of askers) {
      const asking = yield* Deferred.make<void>()
      const ask = Effect.andThen(Deferred.succeed(asking, undefined), Effect.request(new Ask({ work }), resolver))
      fibers.push(yield* Effect.forkChild(Effect.catch(asker(ask), ({ _tag }) => Effect.succeed(_tag))))
      yield* Effect.andThen(Deferred.await(asking), Effect.yieldNow)
    }
    return yield* Fiber.joinAll(fibers)
  })

const askers = (ldap: Effect.Success<typeof connection>, names: ReadonlyArray<string>) =>
  names.map((name) => (work: Work) => (name === "service" ? work : ldap.runAs(as(name), work)))

const mixes = [
  ["alice", "bob"],
  ["service", "bob"],
  ["bob", "service"]
]

describe("a resolver whose batch spans identities", () => {
  it.scopedLive.each(mixes)("fails rather than answer %s and %s alike", (names) =>
    Effect.gen(function* () {
      const ldap = yield* connection
      // Once the first has its answer, its connection may be closed.
      const refused = ["InvalidConfig", expect.stringMatching(/^(InvalidConfig|ConnectionFailed)$/)]
      const batch = Effect.suspend(() => inOneBatch(resolverOf(2), ldap.whoAmI, askers(ldap, names)))
      expect(yield* batch).toEqual(refused)
      expect(yield* Effect.provide(batch, TestClock.layer())).toEqual(refused)
    })
  )

  it.scopedLive.each(mixes)("answers %s and %s each as their own, in their own contexts", (names) =>
    Effect.gen(function* () {
      const ldap = yield* connection
      const own = names.map((name) => `dn:${name === "service" ? slapd.bindDn : dnOf(name)}`)
      const byHand = resolverOf(2, ({ context, request }) => Effect.setContext(request.work, context))
      const fromEffect = RequestResolver.fromEffect<Ask>(({ request }) => request.work).pipe(
        RequestResolver.setDelayEffect(Effect.never),
        RequestResolver.batchN(2)
      )
      for (const resolver of [byHand, fromEffect]) {
        expect(yield* inOneBatch(resolver, ldap.whoAmI, askers(ldap, names))).toEqual(own)
      }
    })
  )

  it.scopedLive("writes nothing for a transaction outside it", () =>
    Effect.gen(function* () {
      const ldap = yield* connect(slapd)
      const entry = newcomer()
      const work = Effect.all([outcomeOf(ldap.connection.add(entry)), Effect.map(ldap.addMany([entry]), tagsOf)])
      const [, outcomes] = yield* inOneBatch(resolverOf(2), work, [(ask) => ask, ldap.connection.transaction])
      expect(outcomes).toEqual(["InvalidConfig", ["InvalidConfig"]])
      expect(yield* seen(slapd, entry.dn)).toBeUndefined()
    })
  )

  it.scopedLive("fails when the user who began the batch has given up", () =>
    Effect.gen(function* () {
      const ldap = yield* connection
      const resolver = resolverOf(3)
      const ask = Effect.request(new Ask({ work: ldap.whoAmI }), resolver)
      const [begun, giveUp, gaveUp] = yield* Effect.replicateEffect(Deferred.make<void>(), 3)
      const impatient = Effect.gen(function* () {
        const fiber = yield* Effect.forkChild(ask, { startImmediately: true })
        yield* Effect.andThen(Deferred.succeed(begun, undefined), Deferred.await(giveUp))
        yield* Effect.andThen(Fiber.interrupt(fiber), Deferred.succeed(gaveUp, undefined))
        yield* Effect.never
      })
      yield* Effect.forkChild(ldap.runAs(as("bob"), impatient))
      yield* Deferred.await(begun)
      const outside = yield* Effect.forkChild(outcomeOf(ask), { startImmediately: true })
      yield* Effect.andThen(Deferred.succeed(giveUp, undefined), Deferred.await(gaveUp))
      yield* Effect.all([outcomeOf(ask), outcomeOf(ask)], { concurrency: 2 })
      expect(yield* Fiber.join(outside)).toBe("InvalidConfig")
    })
  )

  it.scopedLive("may choose the identity itself", () =>
    Effect.gen(function* () {
      const ldap = yield* connection
      const work = ldap.runAs(as("alice"), ldap.whoAmI)
      expect(yield* inOneBatch(resolverOf(2), work, askers(ldap, ["bob", "service"]))).toEqual([alice, alice])
    })
  )
})

it.scopedLive("a runAs that asks no resolver disturbs neither a resolver nor a ManagedRuntime's layer", () =>
  Effect.gen(function* () {
    const ldap = yield* connection
    const inside = yield* Deferred.make<void>()
    yield* Effect.forkChild(
      ldap.runAs(as("bob"), Effect.andThen(Deferred.succeed(inside, undefined), Effect.sleep("1 hour")))
    )
    yield* Deferred.await(inside)
    const service = `dn:${slapd.bindDn}`
    expect(yield* inOneBatch(resolverOf(2), ldap.whoAmI, askers(ldap, ["service", "service"]))).toEqual([
      service,
      service
    ])
    const Name = Context.Service<unknown>("name")
    const runtime = ManagedRuntime.make(Layer.effect(Name, ldap.whoAmI))
    expect(yield* Effect.promise(() => runtime.runPromise(Name).finally(() => runtime.dispose()))).toBe(service)
  })
)

it.scopedLive("runAs holds through its own context, another's, an empty one and a layer", () =>
  Effect.gen(function* () {
    const ldap = yield* connection
    const outside = yield* Effect.context()
    const names = Effect.all([
      Effect.flatMap(Effect.context(), (own) => Effect.promise(() => Effect.runPromiseWith(own)(ldap.whoAmI))),
      Effect.provideContext(Effect.flatMap(Effect.forkChild(ldap.whoAmI), Fiber.join), outside),
      Effect.setContext(ldap.whoAmI, Context.empty()),
      Effect.provide(ldap.whoAmI, Layer.succeedContext(outside), { local: true }),
      Effect.flatten(Effect.cached(ldap.whoAmI))
    ])
    expect(yield* ldap.runAs(as("bob"), names)).toEqual(Array(5).fill(bob))
  })
)

// The part of @effect/vitest that the tests use, on Effect 4.
import * as Cause from "effect4/Cause"
import * as Effect from "effect4/Effect"
import * as Exit from "effect4/Exit"
import * as Layer from "effect4/Layer"
import * as Logger from "effect4/Logger"
import * as Scope from "effect4/Scope"
import * as TestClock from "effect4/testing/TestClock"
import * as Vitest from "vitest"

export * from "vitest"

type Work = Effect.Effect<unknown, unknown, any>
type Test = (...args: Array<any>) => Work

const testServices = Layer.merge(TestClock.layer(), Logger.layer([]))

const tester = (prepare: (work: Work) => Work) => {
  const run = async (test: Test, argument: unknown, { signal }: Vitest.TestContext) => {
    const work = prepare(Effect.suspend(() => test(argument))) as Effect.Effect<unknown, unknown>
    const exit = await Effect.runPromiseExit(work, { signal })
    if (Exit.isFailure(exit)) throw Cause.prettyErrors(exit.cause)[0] ?? new Error("The test was interrupted.")
  }
  const optionsOf = (given?: number | object) => (typeof given === "number" ? { timeout: given } : (given ?? {}))
  const on = (api: any) => (name: string, test: Test, options?: number | object) =>
    api(name, optionsOf(options), (context: Vitest.TestContext) => run(test, context, context))
  return Object.assign(on(Vitest.it), {
    skip: on(Vitest.it.skip),
    skipIf: (condition: unknown) => on(Vitest.it.skipIf(condition)),
    runIf: (condition: unknown) => on(Vitest.it.runIf(condition)),
    each: (cases: Array<unknown>) => (name: string, test: Test, options?: number | object) =>
      Vitest.it.for(cases)(name, optionsOf(options), (one, context) => run(test, one, context))
  })
}

const itWith = (testers: object) =>
  new Proxy(Vitest.it, { get: (plain, key) => Reflect.get(testers, key) ?? Reflect.get(plain, key) }) as any

export const it = itWith({
  effect: tester(Effect.provide(testServices)),
  scoped: tester((work) => Effect.provide(Effect.scoped(work), testServices)),
  live: tester((work) => work),
  scopedLive: tester(Effect.scoped)
})

export const layer =
  (services: Layer.Layer<any, unknown>, { excludeTestServices = false } = {}) =>
  (name: string, define: (it: any) => void) =>
    Vitest.describe(name, () => {
      const scope = Scope.makeUnsafe()
      const all = excludeTestServices ? services : Layer.provideMerge(services, testServices)
      const built = Effect.runSync(Effect.cached(Layer.buildWithScope(all, scope)))
      const provided = (work: Work) => Effect.flatMap(built, (context) => Effect.provideContext(work, context))
      Vitest.beforeAll(() => Effect.runPromise(Effect.asVoid(built)))
      Vitest.afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))
      define(itWith({ effect: tester(provided), scoped: tester((work) => provided(Effect.scoped(work))) }))
    })

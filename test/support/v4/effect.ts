// What `import … from "effect"` gives a test on Effect 4: its modules under Effect 3's names. The source's own aliases
// are in src/compat/v4, and these are the ones that only tests need.
import * as Cause4 from "effect/Cause"
import * as Deferred4 from "effect/Deferred"
import * as Effect4 from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber4 from "effect/Fiber"
import * as Layer4 from "effect/Layer"
import * as Metric4 from "effect/Metric"
import * as Option from "effect/Option"
import * as Redacted4 from "effect/Redacted"
import * as Schedule4 from "effect/Schedule"
import * as Stream4 from "effect/Stream"
import * as ConfigProvider4 from "effect4/ConfigProvider"
import { withSpan } from "effect4/Effect"
import * as Logger4 from "effect4/Logger"
import * as Random4 from "effect4/Random"
import { CurrentLoggers, MinimumLogLevel } from "effect4/References"
import * as Request4 from "effect4/Request"
import * as RequestResolver4 from "effect4/RequestResolver"

export * as Clock from "effect/Clock"
export * as Config from "effect/Config"
export * as Context from "effect/Context"
export * as Data from "effect/Data"
export * as Duration from "effect/Duration"
export * as Equal from "effect/Equal"
export * as Exit from "effect/Exit"
export { identity, pipe } from "effect/Function"
export * as Hash from "effect/Hash"
export * as HashSet from "effect/HashSet"
export * as Inspectable from "effect/Inspectable"
export * as ManagedRuntime from "effect/ManagedRuntime"
export * as Predicate from "effect/Predicate"
export * as Queue from "effect/Queue"
export * as Ref from "effect/Ref"
export * as Scope from "effect/Scope"
export * as Tracer from "effect/Tracer"
export * as FastCheck from "fast-check"
export { Schema } from "./schema.js"
export { Either, Option }

// Only the tests see these: the source is compiled without them.
for (const [sample, old, now] of [
  [Either.right(0), "right", "success"],
  [Either.left(0), "left", "failure"]
] as const) {
  Object.defineProperty(Object.getPrototypeOf(sample), old, {
    configurable: true,
    get() {
      return this[now]
    }
  })
}

export const Redacted = { ...Redacted4, unsafeWipe: Redacted4.wipeUnsafe }

/** On Effect 3, an Either and an Option are Effects. */
const lifted = (value: any) =>
  Either.isResult(value) ? Effect4.fromResult(value) : Option.isOption(value) ? Effect4.fromOption(value) : value

function* lifting(body: Generator<any, any, any>) {
  for (let step = body.next(); ; step = body.next(yield lifted(step.value))) if (step.done) return step.value
}

/** So are a Fiber and a Deferred. */
const yieldable =
  (make: any, wait: (made: any) => Effect4.Effect<unknown, unknown>) =>
  (...args: Array<any>) =>
    Effect4.map(make(...args), (made: object) =>
      Object.assign(made, { [Symbol.iterator]: () => wait(made)[Symbol.iterator]() })
    )

const pollable =
  (fork: any) =>
  (...args: Array<any>) =>
    Effect4.map(fork(...args), (fiber: any) => Object.assign(fiber, { unsafePoll: () => fiber.pollUnsafe() ?? null }))

/** Takes its subject first, or later through `pipe`. */
const dual =
  (run: (self: any, argument: any) => any) =>
  (...args: Array<any>) =>
    args.length > 1 ? run(args[0], args[1]) : (self: any) => run(self, args[0])

export const Effect = {
  ...Effect4,
  gen: (body: () => Generator) => Effect4.gen(() => lifting(body())),
  flatten: (self: any) => Effect4.flatMap(lifted(self), lifted),
  flatMap: dual((self, next) => Effect4.flatMap(lifted(self), (value) => lifted(next(value)))),
  tap: dual((self, next) =>
    Effect4.tap(self, (value) => {
      const result = Effect4.isEffect(next) ? next : next(value)
      return Effect4.isEffect(result) ? result : Effect4.void
    })
  ),
  flip: (self: any) => Effect4.flip(lifted(self)),
  fork: yieldable(pollable(Effect4.fork), Fiber4.join),
  forkIn: dual(yieldable(pollable(Effect4.forkIn), Fiber4.join)),
  forkScoped: yieldable(pollable(Effect4.forkScoped), Fiber4.join),
  forkDaemon: Effect4.forkDetach,
  locallyScoped: (reference: any, values: Iterable<unknown>) =>
    Effect4.updateServiceScoped(reference, () => new Set(values)),
  map: dual((self, change) => Effect4.map(lifted(self), change)),
  timeoutTo:
    ({ duration, onSuccess, onTimeout }: any) =>
    (self: any) =>
      Effect4.map(Effect4.timeoutOption(self, duration), Option.match({ onNone: onTimeout, onSome: onSuccess })),
  once: (self: any) => Effect4.cached(Effect4.asVoid(self)),
  repeatN: dual((self, times) => Effect4.repeat(self, { times })),
  runtime: Effect4.context,
  runSync: (self: any) => Effect4.runSync(lifted(self)),
  withConfigProvider: dual((self, provider) => Effect4.provideService(self, ConfigProvider4.ConfigProvider, provider)),
  withRandom: dual((self, { seed }) => Random4.withSeed(self, seed)),
  withSpan,
  zipLeft: Effect4.tap
}

export const Cause = {
  ...Cause4,
  isFailType: ({ reasons }: Cause4.Cause<unknown>) => reasons.length === 1 && Cause4.isFailReason(reasons[0])
}

export const Chunk = {
  size: (items: Array<unknown>) => items.length,
  toArray: (items: Array<unknown>) => [...items],
  toReadonlyArray: (items: Array<unknown>) => items,
  unsafeLast: (items: Array<unknown>) => items.at(-1)
}

export const ConfigProvider = {
  fromMap: (values: Map<string, string>) =>
    ConfigProvider4.fromUnknown(Object.fromEntries(values), { preserveEmptyStrings: true }),
  make: ConfigProvider4.make
}

export const Deferred = { ...Deferred4, make: yieldable(Deferred4.make, Deferred4.await) }

export const Fiber = {
  ...Fiber4,
  interrupt: (fiber: Fiber4.Fiber<unknown, unknown>) => Effect4.andThen(Fiber4.interrupt(fiber), Fiber4.await(fiber)),
  interruptFork: (fiber: Fiber4.Fiber<unknown, unknown>) => Effect4.sync(() => fiber.interruptUnsafe()),
  poll: (fiber: Fiber4.Fiber<unknown, unknown>) => Effect4.sync(() => Option.fromNullable(fiber.pollUnsafe()))
}

export const FiberRef = { currentLoggers: CurrentLoggers }

const memoize = (layer: Layer4.Layer<unknown, unknown>) =>
  Effect4.flatMap(Effect4.scope, (scope) =>
    Effect4.map(Effect4.cached(Layer4.buildWithScope(layer, scope)), Layer4.effectContext)
  )

export const Layer = { ...Layer4, memoize, setConfigProvider: ConfigProvider4.layer }

export const Logger = {
  ...Logger4,
  replace: (_default: unknown, logger: Logger4.Logger<unknown, unknown>) => Logger4.layer([logger]),
  withMinimumLogLevel: dual((self, level) => Effect4.provideService(self, MinimumLogLevel, level))
}

export const LogLevel = { Debug: "Debug", Error: "Error", None: "None", Trace: "Trace", Warning: "Warn" }

export const Metric = {
  ...Metric4,
  tagged: (metric: any, key: string, value: string) => Metric4.withAttributes(metric, { [key]: value })
}

const nextIntBetween = (least: number, limit: number) => Random4.nextIntBetween(least, limit, { halfOpen: true })

export const Random = {
  ...Random4,
  nextIntBetween,
  make: (seed: number) => {
    let draws = 0
    const seeded = (draw: Effect4.Effect<unknown>) =>
      Effect4.suspend(() => Random4.withSeed(draw, `${seed} ${draws++}`))
    return {
      seed,
      nextIntBetween: (least: number, limit: number) => seeded(nextIntBetween(least, limit)),
      shuffle: (items: Array<unknown>) => seeded(Random4.shuffle(items))
    }
  }
}

const entries = new WeakMap<object, Request4.Entry<any>>()

export const Request = {
  ...Request4,
  completeEffect: (request: object, work: any) => Request4.completeEffect(entries.get(request)!, work)
}

export const RequestResolver = {
  ...RequestResolver4,
  /** Each request in its own context, as docs/effect-4.md asks. test/v4/identity.test.ts has resolvers that do not. */
  makeBatched: (run: (requests: Array<unknown>) => any) =>
    RequestResolver4.make<any>((batch) =>
      Effect4.forEach(
        batch,
        (entry) => (entries.set(entry.request, entry), Effect4.setContext(run([entry.request]), entry.context)),
        { discard: true }
      )
    )
}

export const Schedule = {
  ...Schedule4,
  tapInput: (self: any, note: (input: any) => any) =>
    Schedule4.fromStep(
      Effect4.map(Schedule4.toStep(self), (step) => (now, input) => Effect4.andThen(note(input), step(now, input)))
    )
}

export const Stream = {
  ...Stream4,
  either: Stream4.result,
  flattenIterables: Stream4.flattenIterable,
  provideLayer: Stream4.provide,
  repeatValue: (value: unknown) => Stream4.forever(Stream4.succeed(value))
}

import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"
import { describeCause, type Operation } from "../errors/attempt.js"
import { InvalidEntry } from "../errors/input.js"
import type { BatchOptions, BatchResult, Failure, Outcome } from "../services/batch.js"
import type { ItemError, WriteError } from "../services/errors.js"
import { notify } from "../client/callbacks.js"
import { scopedFork } from "../client/scopedFork.js"
import { flag, integer, isInputError, refuseMisspelled } from "../model/validate.js"
import { type Job, Window } from "./window.js"

/** How a verb treats its items. */
export interface Verb<A> {
  readonly operation: Operation
  /** Throws a tagged error for a bad item. */
  readonly jobFor: (item: A) => Job
  /** The order in which to send, if not that of the input. */
  readonly order?: (items: ReadonlyArray<unknown>) => Array<number>
}

const defaultConcurrency = 64
/** Far more than a pool has room for. Beyond it the window would only get slower. */
const mostConcurrency = 1024

/** A batch does not fail, so what is wrong with an item or an option becomes a job that does. */
const orFailing = <A>({ operation }: Verb<A>, item: A, build: () => Job): Job => {
  try {
    return build()
  } catch (error) {
    const named = Predicate.hasProperty(item, "dn") ? item.dn : item
    const dn = typeof named === "string" ? named : ""
    const fault = isInputError(error) ? error : new InvalidEntry({ dn, reason: describeCause(error) })
    return { attempt: { operation, dn }, run: Effect.fail(fault as WriteError) }
  }
}

const concurrencyOf = (options: BatchOptions): number => {
  refuseMisspelled(options, ["concurrency", "stopOnError", "ifUnchanged", "requireTls"])
  const { concurrency = defaultConcurrency, stopOnError } = options
  integer("concurrency", concurrency, 1)
  return flag("stopOnError", stopOnError) ? 1 : Math.min(concurrency, mostConcurrency)
}

const jobMaker = <A>(verb: Verb<A>, options: BatchOptions): ((item: A) => Job) => {
  let concurrency: number | undefined
  return (item) =>
    orFailing(verb, item, () => {
      concurrency ??= concurrencyOf(options)
      return verb.jobFor(item)
    })
}

const progressReporter = (
  { onProgress }: BatchOptions,
  total: number | undefined
): ((outcomes: ReadonlyArray<Outcome<unknown, unknown>>) => Effect.Effect<void>) => {
  let done = 0
  let failed = 0
  const report = ({ _tag }: Outcome<unknown, unknown>): Effect.Effect<unknown> => {
    if (_tag === "Failure") failed++
    return notify(onProgress, { done: ++done, succeeded: done - failed, failed, total })
  }
  return (outcomes) => (onProgress ? Effect.forEach(outcomes, report, { discard: true }) : Effect.void)
}

const outcomesOf = <A, E, R>(
  input: Stream.Stream<A, E, R>,
  jobFor: (item: A) => Job,
  options: BatchOptions,
  total?: number
): Stream.Stream<Outcome<A, ItemError>, E, R> =>
  Stream.unwrapScoped(
    Effect.gen(function* () {
      // With a bad `concurrency` every job fails by itself, so any will do.
      const concurrency = yield* Effect.orElseSucceed(
        Effect.try(() => concurrencyOf(options)),
        () => 1
      )
      const fork = yield* scopedFork
      const window = new Window(fork, jobFor, concurrency, options.stopOnError === true)
      yield* Effect.addFinalizer(() => Effect.sync(() => window.close()))
      const feeder = yield* Stream.runForEachChunk(input, (items) => window.offer(Chunk.toReadonlyArray(items))).pipe(
        Effect.ensuring(Effect.sync(() => window.endInput())),
        Effect.interruptible,
        Effect.forkScoped
      )
      const report = progressReporter(options, total)
      const end = Effect.zipRight(Effect.mapError(Fiber.join(feeder), Option.some), Effect.fail(Option.none<E>()))
      return Stream.repeatEffectChunkOption(
        Effect.flatMap(window.take, (outcomes) =>
          outcomes.length === 0 ? end : Effect.as(report(outcomes), Chunk.unsafeFromArray(outcomes))
        )
      )
    })
  )

export const runStream = <A, E, R>(
  verb: Verb<NoInfer<A>>,
  input: Stream.Stream<A, E, R>,
  options: BatchOptions = {}
): Stream.Stream<Outcome<A, ItemError>, E, R> => outcomesOf(input, jobMaker(verb, options), options)

// A lone DN is an iterable too, of characters.
const toList = <A>(items: Iterable<A>): ReadonlyArray<A> =>
  typeof items !== "string" && Predicate.isIterable(items) ? Array.from(items) : [items as A]

/** `E` names the errors that the verb's jobs can give. */
export const runBatch = <A, E extends WriteError>(
  verb: Verb<NoInfer<A>>,
  input: Iterable<A>,
  options: BatchOptions = {}
): Effect.Effect<BatchResult<A, ItemError<E>>> =>
  Effect.gen(function* () {
    const items = toList(input)
    const jobFor = jobMaker(verb, options)
    const order = verb.order?.(items) ?? [...items.keys()]
    const errors = new Map<number, ItemError>()
    const outcomes = outcomesOf(
      Stream.fromChunk(Chunk.unsafeFromArray(order)),
      (index) => jobFor(items[index]),
      options,
      items.length
    )
    yield* Stream.runForEachChunk(outcomes, (chunk) =>
      Effect.sync(() =>
        Chunk.forEach(chunk, (outcome) => outcome._tag === "Failure" && errors.set(outcome.item, outcome.error))
      )
    )
    return {
      successes: items.filter((_, index) => !errors.has(index)),
      failures: [...errors]
        .sort(([a], [b]) => a - b)
        .map(([index, error]): Failure<A, ItemError<E>> => ({ item: items[index], error: error as ItemError<E> }))
    }
  })

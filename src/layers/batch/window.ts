import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Runtime from "effect/Runtime"
import type { Attempt } from "../../errors/attempt.js"
import type { Change } from "../../model/Change.js"
import type { Outcome } from "../../services/batch.js"
import type { ItemError, WriteError } from "../../services/errors.js"
import { Brakes } from "./brakes.js"
import { Conflicts } from "./conflicts.js"
import { type Footprint, footprintOf } from "./footprint.js"

/** The work for one item. */
export interface Job {
  readonly attempt: Attempt
  /** What it writes, which decides what it must wait for. Undefined if it writes nothing. */
  readonly change?: Change
  readonly run: Effect.Effect<unknown, WriteError>
}

interface Slot<A> {
  readonly item: A
  readonly position: number
  readonly job: Job
  readonly footprint: Footprint | undefined
  readonly followers: Array<Slot<A>>
  waitsFor: number
  outcome: Outcome<A, ItemError> | undefined
}

/** How many items are looked at beyond the oldest unfinished one, to find some that need not wait. */
const leastLookAhead = 1024

/** Runs jobs side by side wherever their order cannot matter, and gives their outcomes in the order they came. */
export class Window<A> {
  private readonly slots: Array<Slot<A>> = []
  /** By position, so that with a concurrency of 1 they run exactly in order. */
  private readonly ready: Array<Slot<A>> = []
  private readonly running = new Set<Fiber.RuntimeFiber<Exit.Exit<unknown, WriteError>>>()
  private readonly conflicts = new Conflicts<Slot<A>>()
  private readonly brakes: Brakes
  private backlog: ReadonlyArray<A> = []
  private cursor = 0
  private admitted = 0
  private advancing = false
  private inputEnded = false
  private closed = false
  private defect: Cause.Cause<never> | undefined
  private wakeProducer: (() => void) | undefined
  private wakeConsumer: (() => void) | undefined

  constructor(
    private readonly runtime: Runtime.Runtime<never>,
    private readonly jobFor: (item: A) => Job,
    private readonly concurrency: number,
    stopOnError: boolean
  ) {
    this.brakes = new Brakes(stopOnError)
  }

  /** Ends once all the items are in the window. */
  offer(items: ReadonlyArray<A>): Effect.Effect<void> {
    return Effect.async((resume) => {
      this.backlog = items
      this.cursor = 0
      this.wakeProducer = () => resume(Effect.void)
      this.advance()
    })
  }

  endInput(): void {
    this.inputEnded = true
    this.advance()
  }

  /** The next outcomes, or none once there will be no more. */
  readonly take: Effect.Effect<Array<Outcome<A, ItemError>>> = Effect.flatMap(
    Effect.async<void>((resume) => {
      this.wakeConsumer = () => resume(Effect.void)
      this.advance()
    }),
    () => {
      if (this.defect) return Effect.failCause(this.defect)
      const unfinished = this.slots.findIndex((slot) => slot.outcome === undefined)
      const finished = this.slots.splice(0, unfinished < 0 ? this.slots.length : unfinished)
      this.advance()
      return Effect.succeed(finished.map((slot) => slot.outcome!))
    }
  )

  readonly close: Effect.Effect<void> = Effect.suspend(() => {
    this.closed = true
    return Fiber.interruptAll([...this.running])
  })

  private advance(): void {
    // A job that ends at once comes back here, and the loop below then goes on from where it was.
    if (this.advancing || this.closed) return
    this.advancing = true
    const lookAhead = Math.max(leastLookAhead, 4 * this.concurrency)
    for (;;) {
      if (this.ready.length > 0 && this.running.size < this.concurrency && !this.defect) this.start(this.ready.shift()!)
      else if (this.cursor < this.backlog.length && this.slots.length < lookAhead)
        this.admit(this.backlog[this.cursor++])
      else break
    }
    this.advancing = false
    if (this.cursor === this.backlog.length) this.wakeProducer = void this.wakeProducer?.()
    const hasNews = this.slots.length > 0 ? this.slots[0].outcome !== undefined : this.inputEnded
    if (hasNews || this.defect) this.wakeConsumer = void this.wakeConsumer?.()
  }

  private admit(item: A): void {
    const job = this.jobFor(item)
    const footprint = job.change && footprintOf(job.change)
    const slot: Slot<A> = {
      item,
      position: this.admitted++,
      job,
      footprint,
      followers: [],
      waitsFor: 0,
      outcome: undefined
    }
    this.slots.push(slot)
    for (const earlier of footprint ? this.conflicts.enter(slot, footprint) : []) {
      earlier.followers.push(slot)
      slot.waitsFor++
    }
    if (slot.waitsFor === 0) this.ready.push(slot)
  }

  private start(slot: Slot<A>): void {
    const { attempt, run } = slot.job
    const refusal = this.brakes.refusal(attempt, slot.footprint)
    if (refusal) return this.settle(slot, refusal)
    // As an Exit, or the runtime would log each failed item as an unhandled error.
    const fiber = Runtime.runFork(this.runtime, Effect.exit(Effect.interruptible(run)))
    this.running.add(fiber)
    fiber.addObserver((ended) => {
      const exit = Exit.flatten(ended)
      this.running.delete(fiber)
      if (Exit.isSuccess(exit)) this.settle(slot)
      else {
        const error = Option.getOrUndefined(Cause.failureOption(exit.cause))
        if (error) this.settle(slot, this.brakes.record(attempt, slot.footprint, error))
        else this.defect ??= Cause.stripFailures(exit.cause)
      }
      this.advance()
    })
  }

  private settle(slot: Slot<A>, error?: ItemError): void {
    const { item, footprint } = slot
    slot.outcome = error ? { _tag: "Failure", item, error } : { _tag: "Success", item }
    if (footprint) this.conflicts.leave(slot, footprint)
    for (const follower of slot.followers) {
      if (--follower.waitsFor > 0) continue
      this.ready.splice(this.ready.findLastIndex(({ position }) => position < follower.position) + 1, 0, follower)
    }
  }
}

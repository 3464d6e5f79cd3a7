import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Attempt } from "../errors/attempt.js"
import type { Change } from "../model/Change.js"
import type { Outcome } from "../services/batch.js"
import type { ItemError, WriteError } from "../services/errors.js"
import { Brakes } from "./holdBack.js"
import { Conflicts, type Contender, type Turn } from "./locks.js"
import { type Footprint, footprintOf } from "./dependencies.js"

/** The work for one item. */
export interface Job {
  readonly attempt: Attempt
  /** What it writes, which decides what it must wait for. Undefined if it writes nothing. */
  readonly change?: Change
  readonly run: Effect.Effect<unknown, WriteError>
}

class Slot<A> implements Contender<Slot<A>> {
  readonly footprint: Footprint | undefined
  readonly turns: Array<Turn<Slot<A>>> = []
  waitsFor = 0
  outcome: Outcome<A, ItemError> | undefined

  constructor(
    readonly item: A,
    readonly position: number,
    readonly job: Job
  ) {
    this.footprint = job.change && footprintOf(job.change)
  }
}

/** How many items are looked at beyond the oldest unfinished one, to find some that need not wait. */
const leastLookAhead = 256
/** Outcomes are handed over so many at a time, or after so long, since each handover costs as much as a write. */
const handover = { outcomes: 64, millis: 10 }

/** Runs jobs side by side wherever their order cannot matter, and gives their outcomes in the order they came. */
export class Window<A> {
  private readonly slots: Array<Slot<A>> = []
  /** By position, so that with a concurrency of 1 they run exactly in order. */
  private readonly ready: Array<Slot<A>> = []
  private readonly conflicts = new Conflicts<Slot<A>>((slot) =>
    this.ready.splice(this.ready.findLastIndex(({ position }) => position < slot.position) + 1, 0, slot)
  )
  private readonly brakes: Brakes
  private backlog: ReadonlyArray<A> = []
  private cursor = 0
  private admitted = 0
  /** How many slots at the front have their outcome. */
  private finished = 0
  private lanes = 0
  private inputEnded = false
  private closed = false
  private defect: Cause.Cause<never> | undefined
  private handoverTimer: NodeJS.Timeout | undefined
  private wakeProducer: (() => void) | undefined
  private wakeConsumer: (() => void) | undefined

  constructor(
    /** Starts a fiber that ends with the window's scope. It must not run it at once. */
    private readonly fork: (lane: Effect.Effect<void>) => void,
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
      this.admitMore()
    })
  }

  endInput(): void {
    this.inputEnded = true
    this.announce()
  }

  /** The next outcomes, or none once there will be no more. */
  readonly take: Effect.Effect<Array<Outcome<A, ItemError>>> = Effect.flatMap(
    Effect.async<void>((resume) => {
      this.wakeConsumer = () => resume(Effect.void)
      this.announce()
    }),
    () => {
      if (this.defect) return Effect.failCause(this.defect)
      const outcomes = this.slots.splice(0, this.finished).map((slot) => slot.outcome!)
      this.finished = 0
      this.admitMore()
      return Effect.succeed(outcomes)
    }
  )

  close(): void {
    this.closed = true
    clearTimeout(this.handoverTimer)
  }

  /** One fiber runs job after job for as long as any is ready, which is cheaper than a fiber for each. */
  private readonly lane: Effect.Effect<void> = Effect.suspend(() => {
    const slot = this.closed || this.defect ? undefined : this.ready.shift()
    if (slot === undefined) {
      this.lanes--
      return Effect.sync(() => this.announce())
    }
    const { attempt, run } = slot.job
    const refusal = this.brakes.refusal(attempt, slot.footprint)
    if (refusal) return this.settle(slot, refusal)
    return Effect.matchCauseEffect(run, {
      onSuccess: () => this.settle(slot),
      onFailure: (cause) => {
        const error = Option.getOrUndefined(Cause.failureOption(cause))
        if (error) return this.settle(slot, this.brakes.record(attempt, slot.footprint, error))
        this.defect ??= Cause.stripFailures(cause)
        return this.lane
      }
    })
  })

  private admitMore(): void {
    const lookAhead = Math.max(leastLookAhead, 4 * this.concurrency)
    while (this.cursor < this.backlog.length && this.slots.length < lookAhead) this.admit(this.backlog[this.cursor++])
    if (this.cursor === this.backlog.length) this.wakeProducer = void this.wakeProducer?.()
    this.addLanes(this.ready.length)
  }

  private addLanes(wanted: number): void {
    for (let added = 0; added < wanted && this.lanes < this.concurrency && !this.closed; added++) {
      this.lanes++
      this.fork(this.lane)
    }
  }

  private admit(item: A): void {
    const slot = new Slot(item, this.admitted++, this.jobFor(item))
    this.slots.push(slot)
    if (slot.footprint) this.conflicts.enter(slot, slot.footprint)
    if (slot.waitsFor === 0) this.ready.push(slot)
  }

  /** Gives what the lane does next. */
  private settle(slot: Slot<A>, error?: ItemError): Effect.Effect<void> {
    const { item } = slot
    slot.outcome = error ? { _tag: "Failure", item, error } : { _tag: "Success", item }
    const wereReady = this.ready.length
    this.conflicts.leave(slot)
    this.addLanes(this.ready.length - wereReady - 1)
    while (this.slots[this.finished]?.outcome) this.finished++
    this.announce()
    return this.lane
  }

  private announce(): void {
    if (this.wakeConsumer === undefined || this.closed) return
    const isDrained = this.finished === this.slots.length && (this.finished > 0 || this.inputEnded)
    if (isDrained || this.finished >= handover.outcomes || this.defect) this.handOver()
    else if (this.finished > 0) this.handoverTimer ??= setTimeout(() => this.handOver(), handover.millis)
  }

  private handOver(): void {
    this.handoverTimer = void clearTimeout(this.handoverTimer)
    this.wakeConsumer = void this.wakeConsumer?.()
  }
}

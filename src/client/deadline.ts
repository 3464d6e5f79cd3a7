// Waiting in real time.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"

/** What a deadline is kept for. */
export interface Timed {
  /** When it last made progress, by `performance.now()`. The time runs from there. */
  progressAt(): number
  expire(): void
}

/** The one timer of a call. It charges nobody for the time in which our own event loop was blocked. */
export class Deadline {
  private timer: NodeJS.Timeout | undefined
  private dueAt: number
  /** The progress after which a late timer has been made up for. That happens once, or a busy process would never end. */
  private excusedAfter = -1

  constructor(
    private readonly millis: number,
    private readonly timed: Timed,
    left: number = millis
  ) {
    this.dueAt = performance.now() + left
    this.timer = setTimeout(Deadline.fire, left, this)
  }

  clear(): void {
    clearTimeout(this.timer)
    this.timer = undefined
  }

  /** Timers run before sockets are read, so the verdict waits for the answers that have already arrived. */
  private static fire(deadline: Deadline): void {
    setImmediate(() => deadline.timer && deadline.check())
  }

  private check(): void {
    const progressAt = this.timed.progressAt()
    const now = performance.now()
    let left = progressAt + this.millis - now
    if (left <= 0) {
      if (this.excusedAfter === progressAt) return this.timed.expire()
      this.excusedAfter = progressAt
      left = Math.min(now - this.dueAt, this.millis)
    }
    this.dueAt = now + left
    this.timer = setTimeout(Deadline.fire, Math.ceil(Math.max(1, Math.min(left, this.millis))), this)
  }
}

/** The same for an effect, in real time even under a TestClock. */
export const withDeadline = <A, E, Late, R>(
  effect: Effect.Effect<A, E, R>,
  millis: number,
  { progressAt, error }: { readonly progressAt: () => number; readonly error: () => Late }
): Effect.Effect<A, E | Late, R> => {
  const expiry = Effect.async<never, Late>((resume) => {
    const left = Math.ceil(Math.max(1, Math.min(progressAt() + millis - performance.now(), millis)))
    const deadline = new Deadline(millis, { progressAt, expire: () => resume(Effect.fail(error())) }, left)
    return Effect.sync(() => deadline.clear())
  })
  return Effect.raceFirst(Effect.interruptible(effect), Effect.interruptible(expiry))
}

const clock = Clock.make()

/** Sockets live in real time, so waits for them must not stop under a TestClock. */
export const onLiveClock = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withClock(effect, clock)

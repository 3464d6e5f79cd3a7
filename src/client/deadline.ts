// Waiting in real time.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"

/** What a deadline is kept for. */
export interface Timed {
  /** When it last made progress, by `performance.now()`. The time runs from there. */
  progressAt(): number
  expire(): void
}

/** Most calls end sooner than this, and so never need a timer of their own. Any other has one within twice as long. */
const armAfterMillis = 20

/** The one timer of a call. It charges nobody for the time in which our own event loop was blocked. */
export class Deadline {
  private static unarmed: Array<Deadline> = []
  private static arming: NodeJS.Timeout | undefined

  private timer: NodeJS.Timeout | undefined = undefined
  /** The progress after which a late timer has been made up for. That happens once, or a busy process would never end. */
  private excusedAfter = -1

  constructor(
    private readonly millis: number,
    /** Undefined once it is cleared. */
    private timed: Timed | undefined,
    private dueAt: number
  ) {}

  /** One that gets its timer only if it lasts. */
  static since(startedAt: number, millis: number, timed: Timed): Deadline {
    const deadline = new Deadline(millis, timed, startedAt + millis)
    // The shared timer is late, or a test's fake timers have lost it.
    const waited = Deadline.unarmed.length > 0 ? Math.abs(startedAt - Deadline.unarmed[0].startedAt) : 0
    if (waited > 3 * armAfterMillis) Deadline.armAll()
    if (millis < 3 * armAfterMillis) deadline.arm()
    else deadline.armLater()
    return deadline
  }

  private get startedAt(): number {
    return this.dueAt - this.millis
  }

  /** Called early by a pool that closes, so that it leaves no timer behind. */
  static armAll(): void {
    clearTimeout(Deadline.arming)
    for (const deadline of Deadline.unarmed.splice(0)) deadline.arm()
  }

  private static armLasting(): void {
    const startedBy = performance.now() - armAfterMillis
    const pending = Deadline.unarmed.filter(({ timed }) => timed !== undefined)
    Deadline.unarmed = []
    pending.forEach((deadline) => (deadline.startedAt <= startedBy ? deadline.arm() : deadline.armLater()))
  }

  private armLater(): void {
    if (Deadline.unarmed.push(this) === 1) Deadline.arming = setTimeout(Deadline.armLasting, armAfterMillis)
  }

  arm(): void {
    if (this.timed === undefined) return
    const left = Math.min(this.dueAt - performance.now(), this.millis)
    this.timer = setTimeout(Deadline.fire, Math.ceil(Math.max(1, left)), this)
  }

  clear(): void {
    if (this.timer) clearTimeout(this.timer)
    this.timer = this.timed = undefined
  }

  /** Timers run before sockets are read, so the verdict waits for the answers that have already arrived. */
  private static fire(deadline: Deadline): void {
    setImmediate(() => deadline.timed && deadline.check(deadline.timed))
  }

  private check(timed: Timed): void {
    const progressAt = timed.progressAt()
    const now = performance.now()
    let left = progressAt + this.millis - now
    if (left <= 0) {
      if (this.excusedAfter === progressAt) return timed.expire()
      this.excusedAfter = progressAt
      left = Math.min(now - this.dueAt, this.millis)
    }
    this.dueAt = now + left
    this.arm()
  }
}

/** The same for an effect, in real time even under a TestClock. */
export const withDeadline = <A, E, Late, R>(
  effect: Effect.Effect<A, E, R>,
  millis: number,
  { progressAt, error }: { readonly progressAt: () => number; readonly error: () => Late }
): Effect.Effect<A, E | Late, R> => {
  const expiry = Effect.async<never, Late>((resume) => {
    const timed = { progressAt, expire: () => resume(Effect.fail(error())) }
    const deadline = new Deadline(millis, timed, Math.min(progressAt(), performance.now()) + millis)
    deadline.arm()
    return Effect.sync(() => deadline.clear())
  })
  return Effect.raceFirst(Effect.interruptible(effect), Effect.interruptible(expiry))
}

const clock = Clock.make()

/** Sockets live in real time, so waits for them must not stop under a TestClock. */
export const onLiveClock = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withClock(effect, clock)

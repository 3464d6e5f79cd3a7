import * as Clock from "effect4/Clock"
import * as Effect from "effect4/Effect"
import * as Schedule from "effect4/Schedule"

export * from "effect4/Schedule"

type Plain = Schedule.Schedule<unknown>

export const intersect = (self: Plain, that: Plain): Plain => Schedule.max([self, that])

export const union = (self: Plain, that: Plain): Plain => Schedule.min([self, that])

export const stop: Plain = Schedule.recurs(0)

interface Driver<In> {
  /** Waits for the next step, by the clock of the fiber that asks. It fails if there is none. */
  readonly next: (input: In) => Effect.Effect<void, unknown>
  readonly reset: Effect.Effect<void>
}

export const driver = <In>(schedule: Schedule.Schedule<unknown, In>): Effect.Effect<Driver<In>> =>
  Effect.map(Schedule.toStep(schedule), (step) => ({
    next: (input) =>
      Clock.currentTimeMillis.pipe(
        Effect.flatMap((now) => step(now, input)),
        Effect.flatMap(([, delay]) => Effect.sleep(delay))
      ),
    reset: Effect.map(Schedule.toStep(schedule), (anew) => void (step = anew))
  }))

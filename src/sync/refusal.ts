import * as Effect from "effect/Effect"
import { InvalidConfig, InvalidDn, InvalidEntry } from "../errors/input.js"
import { DuplicateKey, SyncConflict, TooManyDeletes } from "../errors/sync.js"

const refusals = [InvalidConfig, InvalidDn, InvalidEntry, DuplicateKey, SyncConflict, TooManyDeletes]

export type Refusal = InstanceType<(typeof refusals)[number]>

/** Planning runs in plain loops, which throw their tagged errors. This makes those failures. */
export const refusing = <A>(work: () => A): Effect.Effect<A, Refusal> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(work())
    } catch (error) {
      if (refusals.some((refusal) => error instanceof refusal)) return Effect.fail(error as Refusal)
      throw error
    }
  })

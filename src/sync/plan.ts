import * as Effect from "effect/Effect"
import type { InvalidEntry } from "../errors/input.js"
import type { DuplicateKey, SyncConflict, TooManyDeletes } from "../errors/sync.js"
import type { SchemaError } from "../services/errors.js"
import type { Options } from "./options.js"
import type { Plan } from "./planValue.js"

/** What planning can fail with, besides the source's own errors. */
export type PlanError = SchemaError | InvalidEntry | DuplicateKey | SyncConflict | TooManyDeletes

const planner = Effect.promise(() => import("./planner.js"))

/**
 * Works out the changes that bring the target in line with the source, and writes nothing.
 * `target.apply(plan.changes)` carries them out. If either side cannot be read to its end there is no plan.
 */
export const plan = <E = never, R = never>(options: Options<E, R>): Effect.Effect<Plan, E | PlanError, R> =>
  Effect.flatMap(planner, ({ makePlan }) => makePlan(options))

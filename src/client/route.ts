import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { lazyPool, single } from "./directory.js"
import type { Control } from "../model/controlValue.js"
import type { Settings } from "./settings.js"
import type { Pool } from "./pool/pool.js"

/** Where operations go, and as whom. `runAs`, a transaction and a referral each make a new one. */
export interface Route {
  readonly settings: Settings
  readonly pool: Pool
  /** The open transaction: its own connection, the control that puts a write in it, and whether any write is in it. */
  readonly transaction?: { readonly pool: Pool; readonly control: Control; hasWrites: boolean }
  /** How many referrals were followed to get here. */
  readonly hops: number
}

/** The same identity on one connection of its own, which is never replaced. It retries nothing and follows no referral. */
export const pinnedRoute = (from: Route): Effect.Effect<Route, never, Scope.Scope> => {
  const pool = { ...from.settings.pool, maxInFlight: 64 }
  const settings = single({ ...from.settings, pool, retry: Schedule.stop, referrals: undefined })
  return Effect.map(lazyPool(settings, { bind: "lenient", once: true }), (pool) => ({ settings, pool, hops: 0 }))
}

// Where operations go, and as whom.
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { Caller } from "./caller.js"
import type { Identity } from "./connect/identity.js"
import { type Directory, type PoolPlan, single } from "./directory.js"
import type { Pool } from "./pool/pool.js"
import type { Settings } from "./settings.js"
import type { Transaction } from "./transactionState.js"

/** `runAs`, a transaction, a watch and a referral each make a new one. */
export interface Route {
  readonly directory: Directory
  readonly settings: Settings
  readonly identity: Identity
  readonly pool: Pool
  /** The pool whose close also ends the connections of its referrals. */
  readonly owner: Pool
  /** Whether its one connection is all that it will ever have. */
  readonly isPinned: boolean
  readonly transaction: Transaction | undefined
  /** How many referrals were followed to get here. */
  readonly hops: number
}

export const routeTo = (directory: Directory, pool: Pool, identity: Identity, isPinned: boolean = false): Route => ({
  directory,
  settings: directory.settings,
  identity,
  pool,
  owner: pool,
  isPinned,
  transaction: undefined,
  hops: 0
})

/** A route with one connection of its own, for as long as the scope. */
export const ownRoute = (
  directory: Directory,
  identity: Identity,
  { serves = "caller", size, isPinned = false }: Partial<Pick<PoolPlan, "serves" | "size" | "isPinned">>
): Effect.Effect<Route, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.map(Caller.lasting, (caller) => {
      const pool = directory.makePool({ serves, size: { ...single, ...size }, identity, caller, isPinned })
      return routeTo(directory, pool, identity, isPinned)
    }),
    ({ pool }) => Effect.promise(() => directory.close(pool))
  )

/** The same identity on one connection of its own, which is never replaced. It retries nothing and follows no referral. */
export const pinnedRoute = ({ directory, identity, settings }: Route): Effect.Effect<Route, never, Scope.Scope> =>
  Effect.map(ownRoute(directory, identity, { size: { maxInFlight: 64 }, isPinned: true }), (route) => ({
    ...route,
    settings: { ...settings, retry: Schedule.stop, referrals: undefined }
  }))

const largeRequestPools = new WeakMap<Pool, Pool>()

/** A server hangs up on a request that is too large for it, so such requests take turns on a connection of their own. */
export const poolForLargeRequests = ({ directory, identity, pool }: Route): Pool => {
  const size = { max: 1, maxInFlight: 1, maxLifetime: Infinity }
  const large =
    largeRequestPools.get(pool) ??
    directory.makePool({ serves: "caller", size, identity, caller: identity.owner, parent: pool })
  largeRequestPools.set(pool, large)
  large.connections.keepTo(pool.connections.server)
  return large
}

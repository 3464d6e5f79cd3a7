// What the servers' ways with accounts have in common.
import * as Effect from "effect/Effect"
import { InvalidConfig } from "../errors/input.js"
import { type RefusalReason, UnwillingToPerform } from "../errors/results.js"
import type { ModifyError, SearchError } from "../services/errors.js"
import { LdapExpress } from "../services/LdapExpress.js"

export type Step<A = void> = Effect.Effect<A, SearchError | ModifyError, LdapExpress>

export interface Locking {
  readonly disable: (dn: string) => Step
  readonly enable: (dn: string) => Step
  readonly unlock: (dn: string) => Step
}

/** The error of a verb that the server would take and then not act on. */
export const notEnforced = (dn: string, why: string): UnwillingToPerform =>
  new UnwillingToPerform({ operation: "modify", dn }, why)

/** Why the server refuses a bind, or undefined if it takes it. */
export const refusalOf = (dn: string, password: string): Step<RefusalReason | undefined> =>
  Effect.flatMap(LdapExpress, ({ connection }) => connection.checkPassword(dn, password)).pipe(
    Effect.as(undefined),
    Effect.catchTags({
      InvalidCredentials: ({ reason }) => Effect.succeed(reason),
      AuthMethodNotSupported: () => Effect.succeed("Rejected" as const)
    })
  )

/** A transaction only queues writes, so what has to see their effect cannot be part of one. */
export const unlessInTransaction = (why: string): Effect.Effect<void, InvalidConfig, LdapExpress> =>
  Effect.gen(function* () {
    if (!(yield* (yield* LdapExpress).connection.inTransaction)) return
    yield* Effect.fail(new InvalidConfig({ option: "transaction", reason: `${why}, so it cannot be part of one` }))
  })

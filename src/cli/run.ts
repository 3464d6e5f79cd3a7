// Runs the library's effects for a command that is otherwise plain Node.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { loggingTo } from "../compat/logger.js"
import { Ldap, LdapExpress, type LdapExpressService } from "../index.js"
import { describe } from "./describe.js"
import { note } from "./terminal.js"

// Effect's own logger would write among the results on stdout.
const logger = loggingTo((message) => note([message].flat().map(describe).join(" ")))

/** Rejects with the error itself. */
export const run = async <A>(effect: Effect.Effect<A, unknown>, signal?: AbortSignal): Promise<A> => {
  const exit = await Effect.runPromiseExit(Effect.provide(effect, logger), signal && { signal })
  if (Exit.isSuccess(exit)) return exit.value
  throw Cause.squash(exit.cause)
}

/** A promise's rejection as an effect's failure. */
export const attempt = <A>(start: () => Promise<A>): Effect.Effect<A, unknown> =>
  Effect.tryPromise({ try: start, catch: (error) => error })

/** Connects as the variables say, for as long as `use` takes. Only a search needs a base. */
export const withLdap = <A>(use: (ldap: LdapExpressService) => Promise<A>): Promise<A> => {
  process.env.LDAP_BASE ??= ""
  return run(
    Effect.provide(
      Effect.flatMap(LdapExpress, (ldap) => attempt(() => use(ldap))),
      Ldap.layerEnv
    )
  )
}

import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { encodeSequence } from "../../model/ber.js"
import * as Control from "../../model/Control.js"
import { Oid } from "../../model/oids.js"
import type { ExtendedError } from "../../services/errors.js"
import { lazyPool, single } from "../directory.js"
import { extended } from "./extended.js"
import type { Route } from "../route.js"

/** Closing the connection aborts the transaction too, so there is no need to wait long for the answer. */
const abortTimeout = 1000

/** Runs `work` on a route whose writes join a new transaction (RFC 5805), or the one that is already open. */
export const transaction = <A, E, R>(
  route: Route,
  work: (route: Route) => Effect.Effect<A, E, R>
): Effect.Effect<A, E | ExtendedError, R> =>
  route.transaction
    ? work(route)
    : Effect.scopedWith((scope) =>
        Effect.gen(function* () {
          const pool = yield* lazyPool(single(route.settings), { bind: "lenient", once: true }).pipe(
            Scope.extend(scope)
          )
          const own: Route = { ...route, pool }
          // OpenLDAP's identifier is empty.
          const { value: id = new Uint8Array() } = yield* extended(own, { oid: Oid.startTransaction })
          const control = Control.make(Oid.transactionSpecification, { critical: true, value: id })
          const end = (commit: boolean): Effect.Effect<unknown, ExtendedError> => {
            const value = encodeSequence((writer) => {
              if (!commit) writer.writeBoolean(false)
              writer.writeValue(id)
            })
            return extended(own, { oid: Oid.endTransaction, value }, commit ? {} : { timeout: abortTimeout })
          }
          const open = { pool, control, hasWrites: false }
          return yield* Effect.uninterruptibleMask((restore) =>
            Effect.flatMap(Effect.exit(restore(work({ ...route, transaction: open }))), (exit) =>
              // OpenLDAP refuses to commit nothing.
              Effect.zipRight(Exit.isSuccess(exit) && open.hasWrites ? end(true) : Effect.ignore(end(false)), exit)
            )
          )
        })
      )

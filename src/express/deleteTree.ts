import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { InvalidDn } from "../errors/input.js"
import * as Control from "../model/Control.js"
import * as Dn from "../model/Dn.js"
import { Oid } from "../model/oids.js"
import type { DeleteError, SearchError } from "../services/errors.js"
import type { LdapConnectionService } from "../services/LdapConnection.js"
import type { LdapExpressService, Target } from "../services/LdapExpress.js"
import { dnOf, validating } from "../model/validate.js"

type Deleted = Effect.Effect<void, DeleteError | SearchError>

/** Referral objects are deleted like any other entry, and never followed into another server's tree. */
const controls = [Control.make(Oid.manageDsaIt)]

/** Active Directory deletes a large tree in parts, and asks for the request again after each. */
const mostRounds = 1000

export const deleteTree = (
  connection: LdapConnectionService,
  deleteMany: LdapExpressService["deleteMany"],
  target: Target
): Deleted => {
  const byControl = (dn: string): Deleted =>
    connection
      .delete(dn, { controls: [Control.treeDelete] })
      .pipe(Effect.retry({ while: ({ _tag }) => _tag === "AdminLimitExceeded", times: mostRounds }), Effect.asVoid)

  const list = (base: string, scope: "sub" | "one") =>
    connection.search({ base, scope, attributes: [], controls, consistent: true }).pipe(
      Effect.map(({ entries }) => ({ entries, whole: true })),
      Effect.catchTag("SizeLimitExceeded", (error) =>
        // Going round by round needs the deletes to show, which in a transaction they do not.
        Effect.flatMap(connection.inTransaction, (inside) =>
          inside || error.entries.length === 0 ? error : Effect.succeed({ entries: error.entries, whole: false })
        )
      )
    )

  const leafByLeaf = (dn: string): Deleted =>
    Effect.gen(function* () {
      const tree = yield* list(dn, "sub")
      if (tree.whole) {
        const { failures } = yield* deleteMany<Target>(tree.entries.length > 0 ? tree.entries : [dn], { controls })
        // A parent fails because its child did, so the deepest failure is the cause.
        const [first] = failures.toSorted((a, b) => Dn.depth(dnOf(b.item)) - Dn.depth(dnOf(a.item)))
        if (first) return yield* (first.error._tag === "NotAttempted" ? first.error.cause : first.error) as DeleteError
        return
      }
      // The server's size limit hides part of the tree, so it goes child by child, in as many rounds as that takes.
      for (let whole = false; !whole;) {
        const children = yield* list(dn, "one")
        yield* Effect.forEach(children.entries, (child) => leafByLeaf(child.dn), { discard: true })
        whole = children.whole
      }
      yield* connection.delete(dn, { controls })
    })

  return validating<InvalidDn>()(() => {
    const dn = dnOf(target)
    if (Dn.depth(dn) === 0)
      return new InvalidDn({ input: dn, position: 0, reason: "expected the top of the tree to delete" })
    return Effect.flatMap(Effect.option(connection.rootDse), (root) =>
      Option.exists(root, ({ supports }) => supports(Oid.treeDelete)) ? byControl(dn) : leafByLeaf(dn)
    )
  })
}

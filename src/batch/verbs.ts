import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { InvalidEntry } from "../errors/input.js"
import { findAttribute, type Modification, nameKey, sameName } from "../model/attribute.js"
import * as Change from "../model/Change.js"
import { checkChange } from "../model/checks.js"
import * as Control from "../model/Control.js"
import * as Dn from "../model/Dn.js"
import * as Entry from "../model/Entry.js"
import { internals } from "../model/entryValue.js"
import * as Filter from "../model/Filter.js"
import { userAttributes } from "../model/operational.js"
import { isPrerequisite } from "../model/prerequisites.js"
import type { BatchOptions, UpdateOptions } from "../services/batch.js"
import type { ModifyError, WriteError } from "../services/errors.js"
import type { LdapConnectionService } from "../services/LdapConnection.js"
import type { Target } from "../services/LdapExpress.js"
import type { RequestOptions } from "../services/requests.js"
import { operationOf } from "../client/operations/write.js"
import { dnOf, orRaise, raise, requireEntry } from "../model/validate.js"
import type { Verb } from "./run.js"
import { childrenFirst, parentsFirst } from "./treeOrder.js"
import type { Job } from "./window.js"

const optionsFor = (change: Change.Change, { controls = [], timeout, requireTls }: BatchOptions): RequestOptions => ({
  controls: change.controls
    .filter((control) => !isPrerequisite(control))
    .concat(controls as ReadonlyArray<Control.Control>),
  timeout,
  requireTls
})

const send = (
  connection: LdapConnectionService,
  change: Change.Change,
  options: RequestOptions
): Effect.Effect<unknown, WriteError> => {
  switch (change._tag) {
    case "Add":
      return connection.add(change.entry, options)
    case "Modify":
      return connection.modify(change.dn, change.modifications, options)
    case "Delete":
      return connection.delete(change.dn, options)
    case "ModifyDn":
      return connection.modifyDn(change.dn, change.newRdn, { ...change, ...options })
  }
}

/** Made to an attribute that was never read, such an edit does not tell what it should hold. */
const isRelative = ({ operation, values }: Modification): boolean =>
  operation === "increment" || (operation === "delete" && values.length > 0)

/** Modifications that make the server's entry hold what this one does, in each attribute that this one knows of. */
const replacements = (entry: Entry.Entry): ReadonlyArray<Modification> => {
  const { original, edits, attributes, origin } = internals(entry)
  // A server gives a name without values for `typesOnly`, which says nothing of what it holds.
  const read = original.filter(({ values }) => values.length > 0 || origin !== "server")
  const known = [...userAttributes(entry, read).map(({ name }) => name), ...edits.map(({ attribute }) => attribute)]
  return [...new Map(known.map((name) => [nameKey(name), name])).values()].flatMap((attribute): Array<Modification> => {
    const steps = edits.filter((edit) => sameName(edit.attribute, attribute))
    if (!findAttribute(read, attribute) && steps.every(isRelative)) return steps
    return [{ operation: "replace", attribute, values: findAttribute(attributes, attribute)?.values ?? [] }]
  })
}

/** Active Directory refuses any write to the naming attribute, even of the value that it has. */
const withoutOwnName = ({ dn, modifications }: Change.Modify): ReadonlyArray<Modification> => {
  const rdn = Either.getOrUndefined(Dn.parse(dn))?.rdns[0] ?? []
  return modifications.filter(
    ({ attribute, values }) =>
      !rdn.some((part) => sameName(part.attribute, attribute) && values.length === 1 && values[0] === part.value)
  )
}

/** The attributes that change with every write. Timestamps do not: two writes can fall in one second. */
const versionAttributes = ["entryCSN", "entryusn", "uSNChanged"]

const unchangedAssertion = (entry: Entry.Entry): Control.Control => {
  const { original } = internals(entry)
  const version = versionAttributes.map((name) => findAttribute(original, name)).find((found) => found?.values.length)
  if (version) return orRaise(Control.assertion(Filter.equal(version.name, version.values[0])))
  const reason = `\`ifUnchanged\` needs its version; read it with one of ${versionAttributes.join(", ")} in \`extraAttributes\``
  throw new InvalidEntry({ dn: entry.dn, reason })
}

interface Verbs {
  readonly add: Verb<Entry.Entry>
  readonly delete: Verb<Target>
  readonly update: Verb<Entry.Entry>
  readonly rewrite: Verb<Entry.Entry>
  readonly upsert: Verb<Entry.Entry>
  readonly apply: Verb<Change.Change | Entry.Entry>
}

export const verbs = (connection: LdapConnectionService, options: UpdateOptions = {}): Verbs => {
  const sent = (change: Change.Change): Job["run"] =>
    Effect.suspend(() => send(connection, change, optionsFor(change, options)))

  const job = (change: Change.Change, run: Job["run"] = sent(change)): Job => {
    // Checked here as well, so that the ordering never meets a malformed name.
    raise(checkChange(change))
    return { attempt: { operation: operationOf[change._tag], dn: change.dn }, change, run }
  }

  const unlessEmpty = (change: Change.Modify): Job["run"] =>
    change.modifications.length > 0 ? sent(change) : Effect.void

  const rewritten = (change: Change.Modify): Job["run"] =>
    Effect.catchTag(unlessEmpty(change) as Effect.Effect<unknown, ModifyError>, "NotAllowedOnRDN", (error) => {
      const others = withoutOwnName(change)
      return others.length < change.modifications.length ? unlessEmpty(Change.modify(change.dn, others)) : error
    })

  /** In a transaction an add is only queued, and would not tell until the commit that its entry exists. */
  const isKnownToExist = (base: string): Effect.Effect<boolean> =>
    Effect.flatMap(connection.inTransaction, (inside) =>
      inside
        ? Effect.isSuccess(connection.search({ base, scope: "base", attributes: [], consistent: true }))
        : Effect.succeed(false)
    )

  const rewriting = (entry: Entry.Entry): Change.Modify => Change.modify(entry.dn, replacements(entry))

  return {
    add: { operation: "add", order: parentsFirst, jobFor: (item) => job(Change.add(requireEntry(item))) },
    delete: { operation: "delete", order: childrenFirst, jobFor: (item) => job(Change.delete(dnOf(item))) },
    update: {
      operation: "modify",
      jobFor: (item) => {
        const entry = requireEntry(item)
        const controls = options.ifUnchanged ? [unchangedAssertion(entry)] : []
        const change = Change.modify(entry.dn, Entry.modifications(entry), { controls })
        return job(change, unlessEmpty(change))
      }
    },
    rewrite: {
      operation: "modify",
      jobFor: (item) => {
        const change = rewriting(requireEntry(item))
        return job(change, rewritten(change))
      }
    },
    upsert: {
      operation: "add",
      order: parentsFirst,
      jobFor: (item) => {
        const change = Change.add(requireEntry(item))
        const rewrite = Effect.suspend(() => rewritten(rewriting(item)))
        const addOrRewrite = Effect.catchTag(sent(change), "EntryAlreadyExists", () => rewrite)
        return job(
          change,
          Effect.flatMap(isKnownToExist(change.dn), (exists) => (exists ? rewrite : addOrRewrite))
        )
      }
    },
    apply: { operation: "add", jobFor: (item) => job(Change.isChange(item) ? item : Change.add(requireEntry(item))) }
  }
}

// What the clients that use effect-ldap share.
import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import type { FileSystem } from "@effect/platform/FileSystem"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { Entry, Filter, Ldap, type LdapExpressService } from "effect-ldap"
import * as People from "./people.js"
import type { Task, Work } from "./task.js"

export const connected =
  (work: (ldap: LdapExpressService, task: Task) => Effect.Effect<number, unknown, FileSystem>): Work =>
  (task) =>
    Ldap.make({
      url: task.url,
      caPath: task.url.startsWith("ldaps") ? task.caFile : undefined,
      bindDn: People.admin.dn,
      password: Redacted.make(People.admin.password),
      base: People.people,
      searchAttributes: ["uid"]
    }).pipe(
      Effect.flatMap((ldap) => work(ldap, task)),
      Effect.scoped,
      Effect.provide(NodeFileSystem.layer),
      Effect.runPromise
    )

export const weigh = (entry: Entry.Entry): number => People.weigh((name) => Entry.values(entry, name))

/** As `sumOver` does it for the other clients: so many loops that share one counter. */
export const sumInFibers = <E>(
  { count, concurrency }: Task,
  step: (n: number) => Effect.Effect<number, E>
): Effect.Effect<number, E> => {
  let next = 0
  let sum = 0
  const lane = Effect.whileLoop({
    while: () => next < count,
    body: () => step(next++),
    step: (value) => (sum += value)
  })
  return Effect.map(Effect.replicateEffect(lane, concurrency, { concurrency }), () => sum)
}

export const lookUp = (ldap: LdapExpressService, task: Task): Effect.Effect<number, unknown> =>
  sumInFibers(task, (n) =>
    Effect.map(
      ldap.search({ filter: Filter.equal("uid", People.uidOf(People.scattered(n, task.population))) }),
      ([entry]) => weigh(entry)
    )
  )

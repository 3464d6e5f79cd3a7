// The two ways in which `apply` writes. Each gives one outcome for each record, in the records' order.
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Entry, InvalidEntry, type LdapExpressService, type Ldif } from "../index.js"

/** An outcome is the record's error, or undefined if it was written. */
export type Writer = (
  groups: Stream.Stream<ReadonlyArray<Ldif.Record>, unknown>
) => Stream.Stream<ReadonlyArray<unknown>, unknown>

export const applying =
  (ldap: LdapExpressService, concurrency: number): Writer =>
  (groups) =>
    ldap
      .applyStream(
        Stream.flatMap(groups, (group) => Stream.fromIterable(group)),
        { concurrency }
      )
      .pipe(
        Stream.chunks,
        Stream.map((outcomes) =>
          Array.from(outcomes, (outcome) => (outcome._tag === "Failure" ? outcome.error : undefined))
        )
      )

const entryOf = (record: Ldif.Record): Entry.Entry | undefined =>
  Entry.isEntry(record) ? record : record._tag === "Add" && record.controls.length === 0 ? record.entry : undefined

export const upsertFault = (record: Ldif.Record): InvalidEntry | undefined =>
  entryOf(record)
    ? undefined
    : new InvalidEntry({ dn: record.dn, reason: "--upsert takes entries, and this is a change; apply it without" })

export const upserting =
  (ldap: LdapExpressService, concurrency: number): Writer =>
  (groups) =>
    Stream.mapEffect(groups, (group) =>
      Effect.map(
        ldap.upsert(
          group.flatMap((record) => entryOf(record) ?? []),
          { concurrency }
        ),
        ({ failures }) => {
          const errors = new Map<unknown, unknown>(failures.map(({ error, item }) => [item, error]))
          return group.map((record) => upsertFault(record) ?? errors.get(entryOf(record)))
        }
      )
    )

import { expect } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { Entry, type LdapExpressService, type WatchError, type WatchEvent, type WatchOptions } from "effect-ldap"
import { gunzipSync, gzipSync } from "node:zlib"
import { until } from "../support/directory.js"
import type { WitnessQuery, Witnesses } from "../support/witnesses.js"

/** An event in a few words, with DNs cut off at the first `dc=`. */
export const describeEvent = (event: WatchEvent): string => {
  const short = (dn: string) => dn.replace(/,dc=.*/i, "")
  if (event._tag === "Rename") return `Rename ${short(event.oldDn)} > ${short(event.dn)}`
  if (event._tag === "ReloadStarted") return `ReloadStarted ${event.reason}`
  return "dn" in event ? `${event._tag} ${short(event.dn)}` : event._tag
}

const line = (dn: string, descriptions: ReadonlyArray<string> = []) => `${dn}: ${[...descriptions].sort()}`

/** Two copies of a directory that know nothing but the events: one goes by id, one by DN. */
export class Mirror {
  private readonly byId = new Map<string, Entry.Entry>()
  private readonly byDn = new Map<string, Entry.Entry>()

  apply(event: WatchEvent): void {
    if (event._tag === "Rename") this.byDn.delete(event.oldDn)
    if (event._tag === "Delete") {
      this.byId.delete(event.id)
      this.byDn.delete(event.dn)
    } else if ("entry" in event) {
      this.byId.set(event.id, event.entry)
      this.byDn.set(event.dn, event.entry)
    }
  }

  private get contents() {
    return [this.byId, this.byDn].map((copy) =>
      [...copy.values()].map((entry) => line(entry.dn, Entry.values(entry, "description"))).sort()
    )
  }

  /** Waits until both copies have the DNs and descriptions that ldapsearch shows. */
  matches(server: Witnesses, query: WitnessQuery) {
    return Effect.promise(async () => {
      const entries = await server.ldapsearch({ ...query, attributes: ["description"] })
      const wanted = entries.map(({ dn, attributes }) => line(dn, attributes.description)).sort()
      await expect.poll(() => this.contents, { timeout: 30_000, interval: 20 }).toEqual([wanted, wanted])
      return wanted.length
    })
  }
}

type Connection = LdapExpressService["connection"]

/** Runs a watch for as long as the scope. */
export const watching = (connection: Connection, options: WatchOptions, mirror = new Mirror()) =>
  Effect.gen(function* () {
    const events: Array<WatchEvent> = []
    let failure: WatchError | undefined
    let read = 0
    const fiber = yield* connection.watch(options).pipe(
      Stream.runForEach((event) => Effect.sync(() => (events.push(event), mirror.apply(event)))),
      Effect.tapError((error) => Effect.sync(() => (failure = error))),
      Effect.forkScoped
    )
    /** The events since the last call, up to the first whose description starts with `last`. */
    const upTo = (last: string) =>
      Effect.gen(function* () {
        const find = () => events.findIndex((event, at) => at >= read && describeEvent(event).startsWith(last))
        yield* until(() => failure !== undefined || find() >= 0)
        if (find() < 0) return yield* Effect.die(failure)
        return events.slice(read, (read = find() + 1)).map(describeEvent)
      })
    return { events, mirror, upTo, stop: Fiber.interrupt(fiber), failure: Effect.flip(Fiber.join(fiber)) }
  })

/** The events of a watch up to its first CaughtUp. */
export const catchUp = (connection: Connection, options: WatchOptions) =>
  connection.watch(options).pipe(
    Stream.takeUntil(({ _tag }) => _tag === "CaughtUp"),
    Stream.runCollect,
    Effect.map((events) => [...events])
  )

export const write = (server: Witnesses, ...records: ReadonlyArray<string>) =>
  Effect.promise(() => server.ldapmodify(records.join("\n")))

export const ldif = {
  unit: (dn: string) => `dn: ${dn}\nobjectClass: organizationalUnit\n`,
  person: (dn: string) => `dn: ${dn}\nobjectClass: person\nsn: x\n`,
  describe: (dn: string, text?: string) =>
    `dn: ${dn}\nchangetype: modify\nreplace: description\n${text ? `description: ${text}\n` : ""}`,
  move: (dn: string, rdn: string, parent?: string) =>
    `dn: ${dn}\nchangetype: modrdn\nnewrdn: ${rdn}\ndeleteoldrdn: 1\n${parent ? `newsuperior: ${parent}\n` : ""}`,
  delete: (dn: string) => `dn: ${dn}\nchangetype: delete\n`
}

/** A cookie with other fields, by the format that docs/watch.md gives. */
export const editCookie = (cookie: string, fields: Record<string, unknown>): string => {
  const body = JSON.parse(gunzipSync(Buffer.from(cookie.split(".")[2], "base64url")).toString())
  return `ldapwatch.1.${gzipSync(JSON.stringify({ ...body, ...fields })).toString("base64url")}`
}

import { Error as PlatformError, KeyValueStore } from "@effect/platform"
import { expect } from "@effect/vitest"
import { Effect, Fiber, FiberRef, HashSet, Logger, Option, Stream } from "effect"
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

const line = (dn: string, values: ReadonlyArray<ReadonlyArray<string>>) =>
  `${dn}: ${values.map((each) => [...each].sort()).join(" | ")}`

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

  private contents(attributes: ReadonlyArray<string>) {
    return [this.byId, this.byDn].map((copy) =>
      [...copy.values()]
        .map((entry) =>
          line(
            entry.dn,
            attributes.map((name) => Entry.values(entry, name))
          )
        )
        .sort()
    )
  }

  /** Waits until both copies have the DNs and the values, by default of `description`, that ldapsearch shows. */
  matches(server: Witnesses, query: WitnessQuery) {
    return Effect.promise(async () => {
      const { attributes = ["description"] } = query
      const entries = await server.ldapsearch({ ...query, attributes })
      const wanted = entries
        .map((entry) =>
          line(
            entry.dn,
            attributes.map((name) => entry.attributes[name.toLowerCase()] ?? [])
          )
        )
        .sort()
      await expect.poll(() => this.contents(attributes), { timeout: 30_000, interval: 20 }).toEqual([wanted, wanted])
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
  set: (dn: string, name: string, ...values: ReadonlyArray<string>) =>
    `dn: ${dn}\nchangetype: modify\nreplace: ${name}\n${values.map((value) => `${name}: ${value}\n`).join("")}`,
  group: (dn: string, ...members: ReadonlyArray<string>) =>
    `dn: ${dn}\nobjectClass: groupOfNames\n${members.map((member) => `member: ${member}\n`).join("")}`,
  delete: (dn: string) => `dn: ${dn}\nchangetype: delete\n`
}

/** A cookie with other fields, by the format that src/watch/cookie.ts gives. */
export const editCookie = (cookie: string, fields: Record<string, unknown>): string => {
  const body = JSON.parse(gunzipSync(Buffer.from(cookie.split(".")[2], "base64url")).toString())
  return `ldapwatch.1.${gzipSync(JSON.stringify({ ...body, ...fields })).toString("base64url")}`
}

/** A store that shows what it holds. Its write number `breaksAt` stops halfway, as in a crash. */
export const makeStore = (breaksAt?: number) => {
  const values = new Map<string, string>()
  const written = { count: 0, bytes: 0 }
  const store = KeyValueStore.makeStringOnly({
    get: (key) => Effect.sync(() => Option.fromNullable(values.get(key))),
    set: (key, value: string) =>
      Effect.suspend(() => {
        const breaks = ++written.count === breaksAt
        written.bytes += value.length
        values.set(key, breaks ? value.slice(0, value.length / 2) : value)
        const description = "the disk is full"
        return breaks
          ? new PlatformError.BadArgument({ module: "KeyValueStore", method: "set", description })
          : Effect.void
      }),
    remove: (key) => Effect.sync(() => void values.delete(key)),
    clear: Effect.sync(() => values.clear()),
    size: Effect.sync(() => values.size)
  })
  return { values, written, checkpoint: { store, key: "k" } }
}

/** Collects what is logged for as long as the scope, in place of printing it. */
export const collectLog = Effect.suspend(() => {
  const lines: Array<string> = []
  const logger = Logger.make(({ message }) => void lines.push(String(message)))
  return Effect.as(Effect.locallyScoped(FiberRef.currentLoggers, HashSet.make(logger)), lines)
})

/** Settings for a slapd whose overlays change entries that nobody wrote to. */
export const withOverlays = (accessRules = "") => ({
  globalConfig: "moduleload refint\nmoduleload memberof",
  databaseConfig: `overlay refint\nrefint_attributes member\noverlay memberof\n${accessRules}`
})

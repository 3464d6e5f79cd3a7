import { expect } from "@effect/vitest"
import { Effect, Metric, type Scope } from "effect"
import { type BatchResult, Entry, type Ldap, type LdapExpressService, LdapMetrics } from "effect-ldap"
import { connect, peopleLdif, until } from "../support/directory.js"
import type { Relay } from "../support/relay.js"
import { decodeRequests, isFeatureProbe, type Operation } from "../support/requests.js"
import { defaultSeed, type Slapd, type SlapdOptions } from "../support/slapd.js"
import { tidyTest, watchedRelay } from "./leaks.js"

export const people = "ou=people,dc=example,dc=com"
export const alice = `uid=alice,${people}`
export const crowd = { base: people, filter: "(sn=Crowd)" }

/** A server with a crowd of that size, on which any request that came unbound would fail. */
export const boundOnly = (size: number): SlapdOptions => ({
  ldif: defaultSeed + peopleLdif(size),
  databaseConfig: "require authc"
})

export const transports = ["ldap", "ldaps", "startTls"] as const
export type Transport = (typeof transports)[number]

/** A client, and the relay through which it reaches the server. */
export interface Rig {
  readonly ldap: LdapExpressService
  readonly relay: Relay
  readonly transport: Transport
}

export const relayFor = (slapd: Slapd, transport: Transport) =>
  Effect.map(watchedRelay(transport === "ldaps" ? slapd.ldapsPort : slapd.port, { record: true }), (relay) => ({
    relay,
    options: {
      url: transport === "ldaps" ? relay.ldapsUrl : relay.url,
      startTls: transport === "startTls",
      tls: transport === "ldap" ? undefined : { ca: slapd.ca }
    }
  }))

export const rig = (slapd: Slapd, overrides?: Partial<Ldap.Options>, transport: Transport = "ldap") =>
  Effect.gen(function* () {
    const { relay, options } = yield* relayFor(slapd, transport)
    return { ldap: yield* connect(slapd, { ...options, ...overrides }), relay, transport } satisfies Rig
  })

/** The client works, as the same user and over the same TLS, and with TLS never sent a name or a password bare. */
export const expectUnchanged = (slapd: Slapd, { ldap, relay, transport }: Rig) =>
  Effect.gen(function* () {
    const identities = yield* Effect.replicateEffect(ldap.connection.whoAmI, 20, { concurrency: "unbounded" })
    expect(new Set(identities)).toEqual(new Set([`dn:${slapd.bindDn}`]))
    const { tls } = yield* ldap.connection.server
    expect(tls?.peerCertificate.subject.CN).toBe(transport === "ldap" ? undefined : "localhost")
    const sent = relay.recorded("toServer")
    for (const text of [slapd.password, slapd.base]) expect(sent.includes(text)).toBe(transport === "ldap")
  })

/** Runs a fault over each transport, and then checks that the client is as it was and leaves nothing behind. */
export const survives = (
  slapd: Slapd,
  name: string,
  fault: (rig: Rig) => Effect.Effect<unknown, unknown, Scope.Scope>,
  { over = transports, ...overrides }: Partial<Ldap.Options> & { readonly over?: ReadonlyArray<Transport> } = {}
): void => {
  for (const transport of over) {
    tidyTest(`${name} (${transport})`, () =>
      rig(slapd, overrides, transport).pipe(
        Effect.tap((made) => Effect.scoped(fault(made))),
        Effect.flatMap((made) => expectUnchanged(slapd, made))
      )
    )
  }
}

/** The requests of one kind that passed a recording relay in clear text. */
export const sent = (relay: Relay, operation: Operation) =>
  Array.from({ length: relay.accepted }, (_, connection) => decodeRequests(relay.recorded("toServer", connection)))
    .flat()
    .filter((request) => request.operation === operation && !isFeatureProbe(request))

export const witnessedCrowd = (slapd: Slapd) => Effect.promise(() => slapd.dns(crowd.filter))

let batches = 0

/** Entries that no other test adds. */
export const newcomers = (count: number): Array<Entry.Entry> => {
  const sn = `batch${batches++}`
  return Array.from({ length: count }, (_, n) =>
    Entry.make(`cn=${sn}-${n},${people}`, { objectClass: "person", cn: `${sn}-${n}`, sn })
  )
}

/** Each of the `newcomers` is in exactly one list, in order, and the directory bears it out. Gives the count by tag. */
export const expectAccounted = (
  slapd: Slapd,
  items: ReadonlyArray<Entry.Entry>,
  { successes, failures }: BatchResult<Entry.Entry, { readonly _tag: string }>
) =>
  Effect.promise(async () => {
    const present = new Set(await slapd.dns(`(sn=${Entry.values(items[0], "sn")[0]})`))
    const failed = new Set(failures.map(({ item }) => item.dn))
    const dns = items.map(({ dn }) => dn)
    expect(successes.map(({ dn }) => dn)).toEqual(dns.filter((dn) => !failed.has(dn)))
    expect(failures.map(({ item }) => item.dn)).toEqual(dns.filter((dn) => failed.has(dn)))
    expect(successes.filter(({ dn }) => !present.has(dn))).toEqual([])
    const tagged = (tag: string) => failures.filter(({ error }) => error._tag === tag)
    expect(tagged("NotAttempted").filter(({ item }) => present.has(item.dn))).toEqual([])
    // An add that was sent twice would show as EntryAlreadyExists.
    expect(failures.filter(({ error }) => !["NotAttempted", "OutcomeUnknown"].includes(error._tag))).toEqual([])
    return { done: successes.length, unknown: tagged("OutcomeUnknown").length, unsent: tagged("NotAttempted").length }
  })

/** Waits until the client has noticed that it has no connection. */
export const disconnected = until(() => Effect.runSync(Metric.value(LdapMetrics.connections)).value === 0)

export const cutIdle = (relay: Relay, how?: "FIN" | "RST") =>
  Effect.zipRight(
    Effect.sync(() => relay.cut(how)),
    disconnected
  )

/** Runs an effect that must fail, and checks the tag of its error. */
export const failsWith = <A, E extends { readonly _tag: string }, Tag extends E["_tag"], R>(
  tag: Tag,
  effect: Effect.Effect<A, E, R>
) =>
  Effect.map(Effect.flip(effect), (error) => {
    expect(error._tag, String(error)).toBe(tag)
    return error as Extract<E, { readonly _tag: Tag }>
  })

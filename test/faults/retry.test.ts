import { describe, expect } from "@effect/vitest"
import { Config, ConfigProvider, Context, Effect, Layer, Redacted, Schedule, Stream } from "effect"
import { Entry, Ldap, LdapConnection, type RetryableError } from "effect-ldap"
import { onEffect4 } from "../support/effectVersion.js"
import { dnsOf, sharedSlapd } from "../support/directory.js"
import { tidyTest } from "./leaks.js"
import { alice, boundOnly, crowd, cutIdle, failsWith, people, relayFor, rig, sent, witnessedCrowd } from "./rig.js"

const slapd = sharedSlapd(boundOnly(20))
const eager = Schedule.recurs(20)

/** The server drops the connection when it is asked for this entry. */
const drop = "cn=drop,ou=codes,dc=retcode"

describe("the retry Schedule", () => {
  const noting = (times: number) => {
    const seen: Array<string> = []
    const note = ({ _tag }: RetryableError) => Effect.sync(() => seen.push(_tag))
    return { seen, retry: Schedule.tapInput(Schedule.recurs(times), note) }
  }

  tidyTest("decides how often a lost read is sent, and starts afresh for each call", () =>
    Effect.gen(function* () {
      const { seen, retry } = noting(2)
      const { ldap, relay } = yield* rig(slapd, { retry })
      yield* Effect.replicateEffect(failsWith("ConnectionLost", ldap.get(drop)), 2)
      expect(sent(relay, "search")).toHaveLength(6)
      expect(seen).toEqual(Array(6).fill("ConnectionLost"))
    })
  )

  tidyTest("decides how often to connect", () =>
    Effect.gen(function* () {
      const { seen, retry } = noting(3)
      const { ldap, relay } = yield* rig(slapd, { retry })
      relay.refuse()
      yield* cutIdle(relay)
      yield* failsWith("ConnectionFailed", ldap.connection.delete(alice))
      expect(seen).toEqual(Array(4).fill("ConnectionFailed"))
    })
  )

  tidyTest("ends at the timeout, with the reason", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { retry: Schedule.spaced("1 hour") })
      relay.refuse()
      yield* cutIdle(relay)
      const { message } = yield* failsWith("ConnectionFailed", ldap.get(alice, { timeout: "1 second" }))
      expect(message).toContain("ECONNREFUSED")
    })
  )

  tidyTest("covers a stream only until its first entry", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { retry: eager })
      relay.cutAfter({ direction: "toClient", bytes: 10 })
      expect(dnsOf(yield* Stream.runCollect(ldap.searchStream(crowd)))).toEqual(yield* witnessedCrowd(slapd))
      relay.cutAfter({ direction: "toClient", bytes: 500 })
      yield* failsWith("ConnectionLost", Stream.runDrain(ldap.searchStream(crowd)))
      expect(sent(relay, "search")).toHaveLength(3)
    })
  )

  tidyTest("never covers a write that was sent", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { retry: eager })
      const { connection } = ldap
      const [dn, renamed] = [`uid=counter,${people}`, `uid=renamed,${people}`]
      const numbers = () => slapd.ldapsearch({ filter: "(uidNumber=*)" })
      const unanswered = <E extends { readonly _tag: string }>(write: Effect.Effect<unknown, E>) =>
        Effect.gen(function* () {
          yield* connection.whoAmI
          relay.cutAfter({ direction: "toClient", bytes: 1 })
          yield* failsWith("OutcomeUnknown", write)
          return (yield* Effect.promise(numbers)).map(({ dn, attributes }) => [dn, attributes.uidnumber[0]])
        })
      const entry = Entry.make(dn, { objectClass: ["account", "extensibleObject"], uid: "counter", uidNumber: "1" })
      const increment = connection.modify(dn, [{ operation: "increment", attribute: "uidNumber", values: ["1"] }])
      expect(yield* unanswered(connection.add(entry))).toEqual([[dn, "1"]])
      expect(yield* unanswered(increment)).toEqual([[dn, "2"]])
      expect(yield* unanswered(connection.modifyDn(dn, "uid=renamed"))).toEqual([[renamed, "2"]])
      expect(yield* unanswered(connection.delete(renamed))).toEqual([])
      for (const kind of ["add", "modify", "modifyDn", "delete"] as const) expect(sent(relay, kind)).toHaveLength(1)
    })
  )

  tidyTest("never covers a login whose bind was sent", () =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* rig(slapd, { retry: eager })
      yield* ldap.connection.checkPassword(alice, "alicepw")
      relay.cutAfter({ direction: "toClient", bytes: 1 })
      yield* failsWith("ConnectionLost", ldap.connection.checkPassword(alice, "typo"))
      expect(sent(relay, "bind").filter(({ credentials }) => String(credentials) === "typo")).toHaveLength(1)
    })
  )
})

describe("a password that changes", () => {
  const bindDn = `uid=bob,${people}`
  const setPassword = (password: string) =>
    Effect.promise(() =>
      slapd.ldapmodify(`dn: ${bindDn}\nchangetype: modify\nreplace: userPassword\nuserPassword: ${password}\n`)
    )

  /** A client that has lost its connection, and whose password the server no longer takes. */
  const leftBehind = Effect.gen(function* () {
    const vault = { secret: "first" }
    yield* setPassword(vault.secret)
    const password = Effect.sync(() => Redacted.make(vault.secret))
    const made = yield* rig(slapd, { bindDn, password, retry: eager })
    yield* setPassword("second")
    yield* cutIdle(made.relay)
    return { ...made, vault, refusedBinds: () => sent(made.relay, "bind").length - 1 }
  })

  tidyTest("is refused once however many wait, and the new one is picked up", () =>
    Effect.gen(function* () {
      const { ldap, vault, refusedBinds } = yield* leftBehind
      const call = failsWith("ConnectionFailed", ldap.get(alice))
      const [error] = yield* Effect.replicateEffect(call, 50, { concurrency: "unbounded" })
      expect(error).toMatchObject({ transient: false, cause: { _tag: "InvalidCredentials" } })
      expect(refusedBinds()).toBe(1)
      vault.secret = "second"
      expect(yield* ldap.connection.whoAmI).toBe(`dn:${bindDn}`)
    })
  )

  tidyTest("is not tried once for each operation, which would lock the account", () =>
    Effect.gen(function* () {
      const { ldap, refusedBinds } = yield* leftBehind
      yield* Effect.replicateEffect(failsWith("ConnectionFailed", ldap.get(alice)), 50)
      expect(refusedBinds()).toBeLessThan(3)
    })
  )

  tidyTest("is read again from Config by layerConfig", () =>
    Effect.gen(function* () {
      const { relay } = yield* relayFor(slapd, "ldap")
      const values = new Map([["SECRET", "first"]])
      const live = onEffect4
        ? (ConfigProvider as any).make((path: unknown) => (ConfigProvider.fromMap(values) as any).load(path))
        : ConfigProvider.fromFlat(
            ConfigProvider.makeFlat({
              ...ConfigProvider.fromMap(values).flattened,
              load: (...args) => ConfigProvider.fromMap(values).flattened.load(...args)
            })
          )
      yield* setPassword("first")
      const layer = Ldap.layerConfig({
        url: Config.succeed(relay.url),
        base: Config.succeed(people),
        bindDn: Config.succeed(bindDn),
        password: Config.redacted("SECRET")
      })
      const services = yield* Layer.build(Layer.provide(layer, Layer.setConfigProvider(live)))
      yield* setPassword("second")
      values.set("SECRET", "second")
      yield* cutIdle(relay)
      expect(yield* Context.get(services, LdapConnection).whoAmI).toBe(`dn:${bindDn}`)
      expect(sent(relay, "bind").map(({ credentials }) => String(credentials))).toEqual(["first", "second"])
    })
  )
})

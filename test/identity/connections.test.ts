// Whatever opens a connection, it gets the layer's password, the pool's server and the guard against lockouts.
import { describe, expect, it } from "@effect/vitest"
import { Cause, Config, ConfigProvider, Effect, Option, Redacted, Schedule, Stream } from "effect"
import { Entry, Ldap, type LdapExpressService, Oid, Sasl } from "effect-ldap"
import { inspect } from "node:util"
import { anonymous, connect, scopedRelay, scopedScripted, sharedSlapd, until } from "../support/directory.js"
import { decodeRequests } from "../support/requests.js"
import { as, base, dnOf, loginTemplate, newcomer, outcomeOf, relayed } from "./support.js"

const [slapd, standby] = [sharedSlapd(), sharedSlapd()]

const firstEvent = ({ connection }: LdapExpressService) =>
  Stream.runHead(connection.watch({ base, retry: Schedule.stop }))

describe("a password effect", () => {
  const providing = (secret: string) =>
    Effect.withConfigProvider(ConfigProvider.fromMap(new Map([["LDAP_PASSWORD", secret]])))
  const password = Config.redacted("LDAP_PASSWORD")

  it.scopedLive.each([
    ["a simple bind", { bindDn: dnOf("alice"), password }],
    ["SASL", { ...anonymous, sasl: Sasl.plain({ username: "alice", password }) }]
  ] as const)("runs as when its layer was built, for %s", ([, credentials]) =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* providing("alicepw")(relayed(slapd, credentials))
      const large = ldap.simpleSearch("x".repeat(300_000))
      yield* providing("another's")(Effect.all([ldap.connection.transaction(Effect.void), firstEvent(ldap), large]))
      expect(relay.sent("bind").map(({ credentials }) => String(credentials).split("\0").at(-1))).toEqual(
        Array(4).fill("alicepw")
      )
    })
  )

  it.scopedLive("of runAs runs as where runAs was called", () =>
    Effect.gen(function* () {
      const { connection } = yield* connect(slapd)
      const inside = providing("another's")(connection.transaction(connection.inTransaction))
      expect(yield* providing("bobpw")(connection.runAs({ bindDn: dnOf("bob"), password }, inside))).toBe(true)
    })
  )

  const failures: Record<string, Effect.Effect<never, unknown>> = {
    "a defect": Effect.sync(() => JSON.parse("hunter2") as never),
    "a rejected promise": Effect.promise(() => Promise.reject(new Error("hunter2"))),
    "a failure that is text": Effect.fail("hunter2"),
    "a tag that is the secret": Effect.fail({ _tag: "hunter2" }),
    "a failure with a defect in its finalizer": Effect.ensuring(Effect.fail(1), Effect.die("hunter2"))
  }

  it.scopedLive.each(Object.entries(failures))("keeps its text out of every error when it ends in %s", ([, failure]) =>
    Effect.gen(function* () {
      let isBroken = false
      const password = Effect.suspend(() => (isBroken ? failure : Effect.succeed(Redacted.make(slapd.password))))
      const relay = yield* scopedRelay(slapd.port)
      const { connection } = yield* connect(slapd, { url: relay.url, password })
      isBroken = true
      relay.cut()
      const uses: Array<Effect.Effect<unknown, unknown, any>> = [
        connection.whoAmI,
        connection.transaction(Effect.void),
        connect(slapd, { password }),
        connect(slapd, { ...anonymous, sasl: Sasl.scramSha256({ username: "bob", password }) })
      ]
      for (const use of uses) {
        const cause = yield* Effect.flip(Effect.sandbox(use))
        expect(Option.getOrUndefined(Cause.failureOption(cause))).toMatchObject({
          _tag: "InvalidConfig",
          option: "password"
        })
        expect(Cause.pretty(cause) + inspect(cause, { depth: null })).not.toContain("hunter2")
      }
    })
  )
})

describe("after a failover", () => {
  /** A client of the second server, whose first has come back. */
  const failedOver = (overrides?: Partial<Ldap.Options>) =>
    Effect.gen(function* () {
      const [first, second] = [yield* scopedRelay(slapd.port), yield* scopedRelay(standby.port)]
      first.refuse()
      const ldap = yield* connect(standby, { url: [first.url, second.url], retry: Schedule.stop, ...overrides })
      yield* Effect.promise(() => first.accept())
      const entry = newcomer({ uid: `u${first.port}`, userPassword: "pw" })
      yield* ldap.connection.add(entry)
      return { ldap, entry, first, second }
    })

  it.scopedLive.each(["failover", "roundRobin"] as const)(
    "every connection goes to the server of the writes (%s)",
    (strategy) =>
      Effect.gen(function* () {
        const { ldap, entry, first } = yield* failedOver({ strategy })
        const { connection } = ldap
        for (let round = 0; round < 2; round++) {
          yield* connection.transaction(
            connection.modify(entry.dn, [{ operation: "replace", attribute: "title", values: "T" }])
          )
          expect(Option.isSome(yield* connection.runAs(as("bob"), ldap.get(entry.dn)))).toBe(true)
          yield* connection.checkPassword(entry.dn, "pw")
          yield* firstEvent(ldap)
        }
        expect(first.accepted).toBe(0)
      })
  )

  it.scopedLive("so does a login by template", () =>
    Effect.gen(function* () {
      const { ldap, entry } = yield* failedOver({ loginTemplate: loginTemplate.replace("uid", "cn") })
      expect(Entry.has(yield* ldap.authenticate(entry.dn.slice(3).split(",")[0], "pw"), "uid")).toBe(true)
    })
  )

  it.scopedLive("a transaction fails rather than leave a server that answers but takes no more connections", () =>
    Effect.gen(function* () {
      const { ldap, first, second } = yield* failedOver()
      second.refuse()
      expect(yield* outcomeOf(ldap.connection.transaction(Effect.void))).toBe("ConnectionFailed")
      expect(first.accepted).toBe(0)
    })
  )

  it.scopedLive("large requests go where the others have moved to", () =>
    Effect.gen(function* () {
      const { ldap, entry, second } = yield* failedOver()
      const large = { filter: `(|(sn=New)(cn=${"x".repeat(300_000)}))` }
      const isFound = Effect.map(ldap.search(large), (found) => found.some(({ dn }) => dn === entry.dn))
      expect(yield* isFound).toBe(true)
      // The server closes the pool's connection alone, and takes no new one.
      second.refuse()
      second.cutAfter({ direction: "toServer", bytes: 1, connection: 0 })
      yield* Effect.ignore(ldap.connection.whoAmI)
      yield* Effect.retry(ldap.connection.add(newcomer()), { times: 3 })
      expect(Option.isSome(yield* ldap.get(entry.dn))).toBe(yield* isFound)
    })
  )

  it.scopedLive("and when that server goes silent, all the work moves together", () =>
    Effect.gen(function* () {
      const { ldap, first, second } = yield* failedOver({ connectTimeout: 1500 })
      second.stall()
      const { url } = yield* ldap.connection.runAs(as("bob"), ldap.connection.server)
      expect([url, (yield* ldap.connection.server).url]).toEqual([first.url, first.url])
    })
  )
})

describe("a stale password costs one bind", () => {
  const setPassword = (password: string) =>
    Effect.promise(() =>
      slapd.ldapmodify(`dn: ${dnOf("bob")}\nchangetype: modify\nreplace: userPassword\nuserPassword: ${password}\n`)
    )

  const all = { concurrency: "unbounded" } as const
  const respelled = { ...as("bob"), bindDn: dnOf("BOB") }
  const wants: Record<string, (ldap: LdapExpressService) => Effect.Effect<unknown, { _tag: string }>> = {
    transactions: ({ connection }) => connection.transaction(Effect.void),
    watches: firstEvent,
    "runAs of that account": ({ connection }) => connection.runAs({ ...respelled }, Effect.void),
    "checks of that account": ({ connection }) => connection.checkPassword(dnOf("bob"), "bobpw")
  }

  it.scopedLive.each([...Object.keys(wants), "all of these"])("for eight %s at once", (name) =>
    Effect.gen(function* () {
      const { ldap, relay } = yield* relayed(slapd, as("bob"))
      yield* Effect.acquireRelease(setPassword("changed"), () => setPassword("bobpw"))
      const chosen = name in wants ? [wants[name]] : Object.values(wants)
      const startedAt = performance.now()
      const outcomes = yield* Effect.forEach(Array(8).keys(), (n) => outcomeOf(chosen[n % chosen.length](ldap)), all)
      expect(outcomes).not.toContain("ok")
      // On a slow machine a pause may end meanwhile: the first after a second, and the next four later.
      const pausesEnded = [1000, 5000].filter((millis) => performance.now() - startedAt > millis).length
      const refused = relay.sent("bind").filter(({ dn }) => dn !== "").length - 1
      expect(refused).toBeGreaterThan(0)
      expect(refused).toBeLessThanOrEqual(1 + pausesEnded)
    })
  )

  it.scopedLive("but another user's typos are each checked, and a new SASL password is tried at once", () =>
    Effect.gen(function* () {
      let secret = "bobpw"
      const relay = yield* scopedRelay(slapd.port, { record: true })
      const sasl = Sasl.plain({ username: "bob", password: Effect.sync(() => Redacted.make(secret)) })
      const { connection } = yield* connect(slapd, { ...anonymous, url: relay.url, sasl })
      secret = "stale"
      expect(yield* outcomeOf(connection.transaction(Effect.void))).toBe("ConnectionFailed")
      secret = "bobpw"
      yield* connection.transaction(Effect.void)
      const typo = outcomeOf(connection.runAs({ ...as("alice"), password: Redacted.make("typo") }, Effect.void))
      yield* Effect.replicateEffect(typo, 2)
      const typos = () => decodeRequests(relay.recorded("toServer")).filter(({ dn }) => dn === dnOf("alice"))
      yield* until(() => typos().length === 2)
    })
  )
})

it.scopedLive("a password that is right, but must be changed, is not held back as a stale one", () =>
  Effect.gen(function* () {
    const mustChange = [{ oid: Oid.passwordExpired, value: Buffer.from("0") }]
    const server = yield* scopedScripted(({ operation, dn }, reply) => {
      if (operation === "bind" && dn !== "") reply.result({ controls: mustChange })
    })
    const { connection } = yield* Ldap.make({ url: server.url, base, ...as("bob") })
    expect(yield* Effect.flip(connection.checkPassword(dnOf("bob"), "bobpw"))).toMatchObject({
      reason: "PasswordMustChange"
    })
    expect(yield* outcomeOf(connection.runAs({ ...as("bob"), toChangePassword: true }, Effect.void))).toBe("ok")
  })
)

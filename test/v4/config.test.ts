// Effect 4 reads Config and shares layers in ways that would silently pick the wrong directory, or no TLS.
import { afterEach, expect, it, vi } from "@effect/vitest"
import { Ldap, LdapConnection, LdapExpress } from "effect-ldap"
import { Config, ConfigProvider, Context, Effect, Layer, Redacted } from "effect4"
import { asAdmin, scopedRelay, scopedSlapd, sharedSlapd, until } from "../support/directory.js"
import { envFor } from "../support/examples.js"

const slapd = sharedSlapd()
const alice = "uid=alice,ou=people,dc=example,dc=com"

/** After the default provider has read the environment, as in any program that has used Config. */
const setEnv = (variables: Record<string, string>) =>
  Effect.map(Config.option(Config.String("PATH")), () => {
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value)
  })

afterEach(() => void vi.unstubAllEnvs())

const under = (env: Record<string, string>) =>
  Effect.provideService(ConfigProvider.ConfigProvider, ConfigProvider.fromEnv({ env }))

const fromConfig = Ldap.layerConfig({ url: Config.String("LDAP_URL"), base: Config.String("LDAP_BASE") })

it.scopedLive.each([
  ["layerEnv", Ldap.layerEnv],
  ["layerConfig", fromConfig]
])("a nested %s under another provider searches its own directory", ([, layer]) =>
  Effect.gen(function* () {
    const second = yield* scopedSlapd()
    const url = LdapConnection.use((it) => Effect.map(it.server, ({ url }) => url))
    const inner = url.pipe(Effect.provide(layer), under(envFor(second)))
    const urls = yield* Effect.all([url, inner, url]).pipe(Effect.provide(layer), under(envFor(slapd)))
    expect(urls).toEqual([slapd.url, second.url, slapd.url])
  })
)

it.live("two users of layerEnv under one provider share a connection, so that runAs holds for both", () =>
  Effect.gen(function* () {
    const Other = Context.Service<unknown>("other")
    const both = Layer.merge(Ldap.layerEnv, Layer.provide(Layer.effect(Other, LdapConnection), Ldap.layerEnv))
    const [one, other] = yield* Effect.all([LdapConnection, Other]).pipe(Effect.provide(both), under(envFor(slapd)))
    expect(other).toBe(one)
  })
)

it.live.each([
  ["LDAP_START_TLS", "ConfigError"],
  ["LDAP_LOGIN_FILTER", "InvalidFilter"],
  ["LDAP_PASSWORD", "InvalidConfig"]
])("an empty %s is refused", ([name, tag]) =>
  Effect.gen(function* () {
    yield* setEnv({ ...envFor(slapd), [name]: "" })
    expect((yield* Effect.flip(Effect.provide(Effect.void, Ldap.layerEnv)))._tag).toBe(tag)
  })
)

it.live("an empty LDAP_BASE is the root", () =>
  Effect.gen(function* () {
    yield* setEnv({ ...envFor(slapd), LDAP_BASE: "" })
    expect((yield* Effect.provide(LdapExpress, Ldap.layerEnv)).config.base).toBe("")
  })
)

it.scopedLive.each([
  ["layerEnv", () => Ldap.layerEnv],
  [
    "a Config as the password",
    (url: string) => Ldap.layer({ url, base: "", bindDn: alice, password: Config.Redacted("LDAP_PASSWORD") })
  ]
])("%s sees a password that is rotated in the environment", ([name, layerAt]) =>
  Effect.gen(function* () {
    const relay = yield* scopedRelay(slapd.port)
    const admin = yield* Ldap.make(asAdmin(slapd))
    const rotate = (password: string) =>
      Effect.andThen(
        admin.connection.modifyPassword({ user: alice, newPassword: Redacted.make(password) }),
        setEnv({ LDAP_URL: relay.url, LDAP_BASE: slapd.base, LDAP_BIND_DN: alice, LDAP_PASSWORD: password })
      )
    yield* rotate(`first of ${name}`)
    const connection = Context.get(yield* Layer.build(layerAt(relay.url)), LdapConnection)
    yield* rotate(`second of ${name}`)
    relay.cut()
    yield* until(() => relay.open === 0)
    expect(yield* connection.whoAmI).toBe(`dn:${alice}`)
    expect(relay.accepted).toBe(2)
  })
)

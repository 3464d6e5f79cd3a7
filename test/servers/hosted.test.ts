// The servers of docs/servers.md that cannot be run here, scripted from their source or documents, with its settings.
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import type { Ldap } from "effect-ldap"
import { setTimeout as sleep } from "node:timers/promises"
import { dnsOf } from "../support/directory.js"
import { pagingOid } from "../support/scripted.js"
import { as, base, type Habit, type Habits, password, person, policyOid, smallServer } from "./smallServer.js"

const anonymous = { bindDn: undefined, password: undefined }
const whoAmIOid = "1.3.6.1.4.1.4203.1.11.3"

interface Profile extends Habits {
  readonly dnOf: (name: string) => string
  readonly service: string
  /** Each of them can log users in. */
  readonly options: ReadonlyArray<Partial<Ldap.Options>>
}

const under = (attribute: string, parent: string) => (name: string) => `${attribute}=${name},${parent},${base}`

const all =
  (...habits: ReadonlyArray<Habit>): Habit =>
  (request, reply) =>
    habits.some((habit) => habit(request, reply) !== false)

const refusesAnonymousBind =
  (code: number, diagnostic = ""): Habit =>
  ({ operation, dn }, reply) =>
    operation === "bind" && dn === "" && reply.result({ code, diagnostic })

const refusesAnonymousSearch: Habit = ({ operation, dn, boundAs }, reply) =>
  operation === "search" && dn !== "" && boundAs === "" && reply.result({ code: 50 })

const refusesApprox =
  (code: number): Habit =>
  ({ hasApprox }, reply) =>
    hasApprox && reply.result({ code })

const tellsWho: Habit = ({ oid, boundAs }, reply) => oid === whoAmIOid && reply.extended({ value: `dn:${boundAs}` })

/** The Go library of GLAuth and authentik panics on a critical control without a value. */
const goLibrary: Habit = ({ controls }) => {
  expect(controls.filter(({ critical, value }) => critical && !value)).toEqual([])
  return false
}

const glauthUser = under("cn", "ou=staff,ou=users")
const glauthService = under("cn", "ou=services,ou=users")("search")

const glauth = (showsRootDse: boolean): Profile => ({
  dnOf: glauthUser,
  service: glauthService,
  closesAfterFailure: true,
  // Only an account with the search capability may read anything, even its own entry.
  habit: all(
    goLibrary,
    ({ operation, dn, boundAs }, reply) =>
      operation === "search" &&
      (dn === "" ? boundAs === "" && !showsRootDse : boundAs !== glauthService) &&
      reply.result({ code: 50 }),
    refusesApprox(1)
  ),
  options: [{}, { passwordPolicy: false }, { ...anonymous, loginTemplate: glauthUser("{login}") }]
})

const profiles: Record<string, Profile> = {
  lldap: {
    dnOf: under("uid", "ou=people"),
    service: under("uid", "ou=people")("reader"),
    rootDse: { supportedExtension: whoAmIOid },
    habit: all(refusesAnonymousBind(48), refusesAnonymousSearch, refusesApprox(53), tellsWho),
    options: [{}, { ...anonymous, loginTemplate: under("uid", "ou=people")("{login}") }]
  },
  GLAuth: glauth(false),
  "GLAuth with anonymousdse": glauth(true),
  FreeIPA: {
    dnOf: under("uid", "cn=users,cn=accounts"),
    service: under("uid", "cn=sysaccounts,cn=etc")("app"),
    rootDse: { supportedControl: [policyOid, pagingOid], supportedExtension: whoAmIOid },
    habit: tellsWho,
    options: [{ base: `cn=users,cn=accounts,${base}` }]
  },
  authentik: {
    dnOf: under("cn", "ou=users"),
    service: under("cn", "ou=users")("ldapservice"),
    rootDse: { supportedControl: pagingOid },
    closesAfterFailure: true,
    habit: all(goLibrary, refusesAnonymousSearch, refusesApprox(1)),
    options: [{ base: `ou=users,${base}`, loginAttributes: ["cn"] }]
  },
  "Google Secure LDAP": {
    dnOf: under("uid", "ou=Users"),
    service: "QuietHeron",
    options: [{}, anonymous]
  },
  Okta: {
    dnOf: (name) => under("uid", "ou=users")(`${name}@example.com`),
    service: `uid=reader@example.com,${base}`,
    habit: all(refusesAnonymousBind(49), refusesAnonymousSearch),
    options: [{ base: `ou=users,${base}` }]
  },
  "Duo's proxy": {
    dnOf: under("cn", "ou=People"),
    service: under("cn", "ou=Services")("app"),
    habit: ({ operation, dn, boundAs, controls }, reply) => {
      if (operation !== "bind") return controls.some(({ critical }) => critical) && reply.result({ code: 12 })
      return boundAs.includes("ou=People") ? reply.close() : dn.includes("ou=People") && sleep(20)
    },
    options: [{}, { timeout: "65 seconds", reuseLoginConnections: false }]
  },
  "privacyIDEA's proxy": {
    dnOf: under("uid", "ou=People"),
    service: under("uid", "ou=Services")("app"),
    habit: all(
      ({ operation, earlierBinds }, reply) =>
        operation === "bind" &&
        earlierBinds > 0 &&
        reply.result({ code: 49, diagnostic: "Reusing connections is disabled." }),
      refusesAnonymousBind(49, "Anonymous binds are not supported.")
    ),
    options: [{}, { timeout: "65 seconds", reuseLoginConnections: false }]
  }
}

for (const [name, { dnOf, service, options, ...habits }] of Object.entries(profiles)) {
  describe(`a script of ${name}`, () => {
    const entries = { [dnOf("ann")]: person("ann"), [dnOf("bob")]: person("bob") }
    const start = smallServer({ ...habits, entries, names: [service] })

    it.scopedLive("logs users in with one bind each, alone or as one of two servers", () =>
      Effect.gen(function* () {
        for (const settings of options) {
          for (const count of [1, 2]) {
            const servers = yield* Effect.replicateEffect(start, count)
            const ldap = yield* servers[0].connect({ ...as(service), ...settings, url: servers.map(({ url }) => url) })
            const logIn = (login: string) => ldap.authenticate(login, password)
            const users = yield* Effect.forEach(["ann", "bob", "ann"], logIn, { concurrency: 2 })
            expect(users.map(({ dn }) => dn)).toEqual(["ann", "bob", "ann"].map(dnOf))
            const error = yield* Effect.flip(ldap.authenticate("bob", "wrong"))
            expect(error).toMatchObject({ _tag: "InvalidCredentials", reason: "Rejected" })
            expect(["ann", "bob"].map((login) => servers[0].bindsOf(dnOf(login)).length)).toEqual([2, 2])
          }
        }
      })
    )

    it.scopedLive("finds text and lists people, with one request each from the second on", () =>
      Effect.gen(function* () {
        const server = yield* start
        const ldap = yield* server.connect({ ...as(service), ...options[0] })
        expect(dnsOf(yield* ldap.simpleSearch("ann"))).toEqual([dnOf("ann")])
        expect(dnsOf(yield* ldap.search())).toEqual(Object.keys(entries))
        expect(yield* server.during(Effect.all([ldap.simpleSearch("nobody"), ldap.search()]))).toHaveLength(2)
      })
    )
  })
}

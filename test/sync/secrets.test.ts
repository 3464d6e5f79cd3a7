import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Sync } from "effect-ldap"
import { scopedSlapd, sharedSlapd } from "../support/directory.js"
import { site } from "./support.js"

const slapd = sharedSlapd()

it.scopedLive("a secret is not written where OpenLDAP shows it to anyone", () =>
  Effect.gen(function* () {
    const open = yield* scopedSlapd({ databaseConfig: "access to * by * read" })
    const { person, plan, seed, sync, witness } = yield* site(open)
    yield* seed(person("uid=old"))
    const source = (password: string) => ["uid=old", "uid=new"].map((name) => person(name, { userPassword: password }))
    expect((yield* plan(source("pw"))).warnings).toEqual([
      expect.stringMatching(/^userPassword is left out, since other users/),
      expect.stringMatching(/^userPassword is left as it is, since other users/)
    ])
    expect(yield* sync(source("pw"))).toEqual(["add uid=new"])
    expect(yield* witness("uid=new", "userPassword")).toEqual([])
    yield* seed(person("uid=other", { userPassword: "pw" }))
    expect(yield* sync(source("{SSHA}abcd"))).toEqual([])
  })
)

it.scopedLive("each secret attribute is judged by itself, and one that the schema lacks is never sent", () =>
  Effect.gen(function* () {
    const { attempt, person, witness } = yield* site(slapd)
    const secrets = { userPassword: "pw", userPKCS12: "key", sambaNTPassword: "hash", unicodePwd: "pw" }
    const { lines, said } = yield* attempt([person("uid=a", secrets)])
    expect(lines).toEqual(["add uid=a"])
    expect(said.match(/^\w+(?= is left out)/gm)).toEqual(["userPKCS12", "sambaNTPassword", "unicodePwd"])
    expect(yield* witness("uid=a", "*")).toEqual(["C", "S", "a", "inetOrgPerson", "pw"])
  })
)

it.scopedLive("a password does not cross a network in clear text, unless the options name it", () =>
  Effect.gen(function* () {
    const { person, target } = yield* site(slapd)
    // Only what the connection says of itself is changed. It still leads to the server on loopback.
    const server = Effect.succeed({ url: "ldap://ldap.example.com:389", tls: undefined })
    const remote = { ...target, connection: { ...target.connection, server } }
    const options = { source: Stream.make(person("uid=a", { userPassword: "pw" })), target: remote }
    const guarded = yield* Sync.plan(options)
    expect(guarded.warnings).toEqual([expect.stringContaining("has no TLS")])
    expect(String(guarded)).not.toContain("+ userPassword")
    expect(String(yield* Sync.plan({ ...options, initialAttributes: ["userPassword"] }))).toContain("+ userPassword")
  })
)

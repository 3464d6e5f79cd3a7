import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Ldif, Sync } from "effect-ldap"
import { readFileSync } from "node:fs"
import { connect, sharedSlapd } from "../support/directory.js"
import { base, before, wanted } from "./savedPlan.js"

const slapd = sharedSlapd()

it.scopedLive("a plan that b67badb saved opens whole, and applies", () =>
  Effect.gen(function* () {
    const text = readFileSync(new URL("fixtures/plan-b67badb.ldif", import.meta.url), "utf8")
    const changes = yield* Ldif.parse(text)
    expect(Ldif.format(changes)).toBe(text)
    yield* Effect.promise(() => slapd.ldapmodify(Ldif.format(before)))
    const target = yield* connect(slapd, { base })
    const { failures, successes } = yield* target.apply(changes)
    expect([failures, successes.length]).toEqual([[], 8])
    const rest = yield* Sync.plan({ source: Stream.fromIterable(wanted), target, key: "uid", prune: true })
    expect(rest.changes).toEqual([])
  })
)

// What users stored with the first release opens whole.
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { readFileSync } from "node:fs"
import { connect, sharedSlapd } from "../support/directory.js"
import { domain, scopedDomain } from "./scriptedDomain.js"
import { catchUp, describeEvent, ldif, makeStore, write } from "./support.js"

const fixture = (name: string) => readFileSync(new URL(`fixtures/${name}`, import.meta.url), "utf8")

const base = "ou=people,dc=example,dc=com"
const search = { base, filter: "(sn=x)", attributes: ["cn", "description"] }
const slapd = sharedSlapd({ ldif: fixture("directory.ldif") })

it.scopedLive("resumes from its cookie and its checkpoint, with every change since and nothing else", () =>
  Effect.gen(function* () {
    const { connection } = yield* connect(slapd)
    const run = (options: object) =>
      Effect.map(catchUp(connection, { ...search, ...options }), (events) =>
        events.map((event) => describeEvent(event).replaceAll(",ou=people", ""))
      )
    const opened = () => {
      const { checkpoint, values } = makeStore()
      for (const pair of Object.entries<string>(JSON.parse(fixture("checkpoint.json")))) values.set(...pair)
      return { checkpoint: { ...checkpoint, key: "people" } }
    }
    const cookie = fixture("cookie.txt")
    expect(yield* run({ cookie })).toEqual(["Add cn=unfinished", "CaughtUp"])
    expect(yield* run(opened())).toEqual(["Add cn=unfinished", "CaughtUp"])

    yield* write(
      slapd,
      ldif.describe(`cn=changed,${base}`, "second"),
      ldif.move(`cn=old,${base}`, "cn=new"),
      ...["gone", "finished", "unfinished"].map((name) => ldif.delete(`cn=${name},${base}`))
    )
    const since = ["Delete cn=gone", "Delete cn=finished", "Rename cn=old > cn=new", "Modify cn=changed", "CaughtUp"]
    expect(yield* run({ cookie })).toEqual(since)
    const upgraded = opened()
    expect(yield* run(upgraded)).toEqual(["Delete cn=unfinished", ...since])
    expect(yield* run(upgraded)).toEqual(["CaughtUp"])
  })
)

it.scopedLive("resumes from its cookie of DirSync", () =>
  Effect.gen(function* () {
    const { first, url } = yield* scopedDomain
    const { connection } = yield* connect(slapd, { url: url[0] })
    first.write(1, { title: "boss" })
    first.write(2, { isDeleted: true })
    const events = yield* catchUp(connection, { base: domain, scope: "one", cookie: fixture("dirSyncCookie.txt") })
    expect(events.map(describeEvent)).toEqual(["Delete CN=bea", "Modify CN=ann", "CaughtUp"])
  })
)

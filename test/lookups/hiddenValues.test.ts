import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Entry, Filter } from "effect-ldap"
import { anonymous, connect, scopedSlapd, sharedSlapd } from "../support/directory.js"
import { scopedRequestRelay } from "../support/requestRelay.js"
import { defaultSeed } from "../support/slapd.js"
import { expectSameFinds, range } from "./sameAsSingle.js"

const device = (cn: string, ...lines: Array<string>) =>
  `dn: cn=${cn},ou=groups,dc=example,dc=com\nobjectClass: device\n${lines.join("\n")}\n\n`

const slapd = sharedSlapd({
  ldif: [
    defaultSeed,
    ...range(100, (n) => device(`open${n}`, `l: place${n}`)),
    device("secretive1", "l: front", "l: place7"),
    device("secretive2", "l: Side-Door", "l: place8"),
    device("bilingual", "l: back", "l;lang-fr: place9"),
    device("twice", "l: left", "l: right")
  ].join(""),
  databaseConfig: `access to dn.regex="^cn=secretive" attrs=l val.regex="^place" by * search
access to attrs=l;lang-fr by * search`
})

const places = (count: number) => range(count, (n) => `place${n}`)
const namesOf = (entries: ReadonlyArray<Entry.Entry>) => entries.flatMap((entry) => Entry.values(entry, "cn")).sort()

it.scopedLive.each([
  ["beside a key that it shows", "front", 7, "secretive1"],
  ["beside a value that is only like a key", "side door", 8, "secretive2"],
  ["under a hidden option", "back", 9, "bilingual"]
] as const)("findMany gives an entry for a value that it hides %s, which another entry shows", ([, shown, n, cn]) =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd, anonymous)
    const others = places(100).filter((_, at) => at < 7 || at > 9)
    for (const count of [1, 5, 97]) {
      const { result } = yield* expectSameFinds(ldap, "l", [`place${n}`, ...others.slice(0, count), shown])
      expect(namesOf(result[0])).toEqual([cn, `open${n}`].sort())
    }
  })
)

it.scopedLive("and does so wherever the two keys stand in the filter", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd, anonymous)
    const others = places(100).slice(10)
    // Positions that differ in one bit alone are the hardest to tell apart.
    for (const [first, second] of [...range(7, (bit) => [0, 2 ** bit]), [62, 63], [27, 91]]) {
      const keys = others.toSpliced(first, 0, "front").toSpliced(second, 0, "place7")
      expect(namesOf((yield* ldap.findMany("l", keys))[second])).toEqual(["open7", "secretive1"])
    }
  })
)

it.scopedLive("an entry that shows two keys and hides none costs one more request", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd, anonymous)
    const { result, searches } = yield* expectSameFinds(ldap, "l", ["left", ...places(7), "right"])
    expect([result[0], result[8]].map(namesOf)).toEqual([["twice"], ["twice"]])
    expect(searches).toBe(3)
  })
)

it.scopedLive("a referred entry is not taken for one of the same name on the first server", () =>
  Effect.gen(function* () {
    const base = "ou=people,dc=example,dc=com"
    const referral = `dn: ou=far,${base}\nobjectClass: referral\nobjectClass: extensibleObject\nref: ${slapd.url}/ou=groups,dc=example,dc=com\n\n`
    const near = yield* scopedSlapd({ ldif: defaultSeed + referral + device("secretive1", "l: front") })
    const ldap = yield* connect(near, { ...anonymous, followReferrals: { hosts: [`127.0.0.1:${slapd.port}`] } })
    const { result } = yield* expectSameFinds(ldap, "l", [...places(8), "front"], { base })
    expect(namesOf(result[7])).toEqual(["open7", "secretive1"])
  })
)

it.scopedLive("the keys are asked in other ways if the search for hidden values times out", () =>
  Effect.gen(function* () {
    const relay = yield* scopedRequestRelay(slapd.port)
    const ldap = yield* connect(slapd, { ...anonymous, url: relay.url })
    const isLong = ({ bytes }: { bytes: Buffer }) => bytes.length > 4000
    relay.decide = (request, { pass }) => isLong(request) || pass()
    const found = yield* ldap.findMany("l", [...places(100).slice(10), "front"], { timeout: 1000 })
    expect(relay.requests.filter(isLong)).toHaveLength(1)
    expect(found.map(({ length }) => length)).toEqual(range(91, () => 1))
  })
)

it.scopedLive.each([100_000, 245_000])("its searches fit the server's limit beside a filter of %i bytes", (size) =>
  Effect.gen(function* () {
    const keys = range(100, (n) => `${n}`.padEnd(230, "x"))
    const server = yield* scopedSlapd({ ldif: defaultSeed + keys.map((l, n) => device(`d${n}`, `l: ${l}`)).join("") })
    const filter = Filter.not(Filter.equal("cn", "x".repeat(size)))
    const found = yield* (yield* connect(server, anonymous)).findMany("l", keys, { filter })
    expect(found.map(namesOf)).toEqual(range(100, (n) => [`d${n}`]))
  })
)

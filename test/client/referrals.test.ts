import { expect, it } from "@effect/vitest"
import { Effect, Option, Stream } from "effect"
import { Control, Entry } from "effect-ldap"
import { connect, dnsOf, peopleLdif, scopedRelay, scopedSlapd } from "../support/directory.js"
import { defaultSeed, type SlapdOptions } from "../support/slapd.js"

const branch = "ou=branch,dc=example,dc=com"
const filter = "(|(uid=alice)(sn=Crowd))"
const everyone = ["uid=alice,ou=people,dc=example,dc=com", `uid=p0,${branch}`, `uid=p1,${branch}`]
const referralTo = (url: string) =>
  `dn: ${branch}\nobjectClass: referral\nobjectClass: extensibleObject\nou: branch\nref: ${url}/${branch}\n`

/** A server that refers one branch to a second, which is behind a relay. */
const twoServers = (farOptions: SlapdOptions = {}) =>
  Effect.gen(function* () {
    const far = yield* scopedSlapd({
      ...farOptions,
      ldif: `${defaultSeed}dn: ${branch}\nobjectClass: organizationalUnit\n${peopleLdif(2, branch)}`
    })
    const relay = yield* scopedRelay(far.port, { record: true })
    const near = yield* scopedSlapd({ ldif: defaultSeed + referralTo(relay.url) })
    return { near, far, relay, followReferrals: { hosts: [`127.0.0.1:${relay.port}`] } }
  })

it.scopedLive("reports referrals and references, and follows none to a host that is not listed", () =>
  Effect.gen(function* () {
    const { near, relay } = yield* twoServers()
    for (const followReferrals of [undefined, { hosts: [`127.0.0.1:${near.port}`] }]) {
      const ldap = yield* connect(near, { followReferrals })
      const { entries, references } = yield* ldap.connection.search({ base: near.base, filter })
      expect([dnsOf(entries), references]).toEqual([everyone.slice(0, 1), [`${relay.url}/${branch}??sub`]])
      const heard: Array<string> = []
      expect(
        yield* Stream.runCount(
          ldap.searchStream({ filter, onReference: (urls) => Effect.sync(() => heard.push(...urls)) })
        )
      ).toBe(1)
      expect(heard).toEqual(references)
      expect(yield* Effect.flip(ldap.connection.delete(everyone[1]))).toMatchObject({
        _tag: "Referral",
        referrals: [`${relay.url}/${everyone[1]}`]
      })
      const object = yield* ldap.get(branch, { attributes: ["ref"], controls: [Control.manageDsaIt] })
      expect(Entry.values(Option.getOrThrow(object), "ref")).toEqual([`${relay.url}/${branch}`])
    }
    expect(relay.accepted).toBe(0)
  })
)

it.scopedLive("follows them to a listed host, for searches, streams and writes", () =>
  Effect.gen(function* () {
    const { near, far, followReferrals } = yield* twoServers()
    const ldap = yield* connect(near, { followReferrals })
    expect(dnsOf(yield* ldap.search({ filter }))).toEqual(everyone)
    expect(dnsOf(yield* Stream.runCollect(ldap.searchStream({ filter })))).toEqual(everyone)
    expect(dnsOf(yield* Stream.runCollect(ldap.searchStream({ filter, base: branch })))).toEqual(everyone.slice(1))
    expect(yield* ldap.search({ filter, sizeLimit: 2 })).toHaveLength(2)
    expect((yield* Effect.flip(ldap.findOne({ filter })))._tag).toBe("TooManyResults")
    expect(yield* ldap.connection.compare(everyone[1], "sn", "Crowd")).toBe(true)
    yield* ldap.connection.delete(everyone[1])
    expect(yield* Effect.promise(() => far.dns("(sn=Crowd)"))).toEqual([everyone[2]])
  })
)

it.scopedLive("never steps down from TLS", () =>
  Effect.gen(function* () {
    const { near, relay, followReferrals } = yield* twoServers({ tls: false })
    const ldap = yield* connect(near, { url: near.ldapsUrl, tls: { ca: near.ca }, followReferrals })
    expect((yield* Effect.flip(ldap.search({ filter })))._tag).toBe("TlsFailed")
    expect([relay.accepted, relay.recorded("toServer").includes(near.password)]).toEqual([1, false])
  })
)

it.scopedLive("stops at the hop limit", () =>
  Effect.gen(function* () {
    const slapd = yield* scopedSlapd()
    const relay = yield* scopedRelay(slapd.port)
    yield* Effect.promise(() => slapd.tool("ldapadd", ["-M"], referralTo(relay.url)))
    const ldap = yield* connect(slapd, { followReferrals: { hosts: ["127.0.0.1"], maxHops: 3 } })
    expect([(yield* Effect.flip(ldap.get(branch)))._tag, relay.accepted]).toEqual(["Referral", 3])
  })
)

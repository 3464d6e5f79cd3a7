import { expect, it } from "@effect/vitest"
import { Effect, Option, Schedule } from "effect"
import { Control, Dn, Entry, Filter, type FindManyOptions, type GetOptions } from "effect-ldap"
import { anonymous, connect, sharedSlapd } from "../support/directory.js"
import { freeEndpoints } from "../support/ports.js"
import { defaultSeed } from "../support/slapd.js"
import {
  chooser,
  expectSameFinds,
  expectSameGets,
  ldifLine,
  names,
  phones,
  range,
  respellings
} from "./sameAsSingle.js"

const base = "dc=example,dc=com"
const people = `ou=people,${base}`
const odd = `ou=odd,${base}`
const times = ["20240101120000Z", "20240101130000+0100", "202401011200Z", "20250101120000Z"]

const { below, pick } = chooser(1)
const person = (n: number) =>
  [
    `dn: uid=p${n},${people}\nobjectClass: inetOrgPerson\nobjectClass: extensibleObject\nuid: p${n}\n`,
    ldifLine("cn", pick(names)),
    below(3) === 0 ? `cn: Name ${30 + below(5)}\n` : "",
    below(6) === 0 ? ldifLine("cn;lang-fr", pick(names)) : "",
    ldifLine("sn", pick(names)),
    ldifLine("title", pick(names)),
    ldifLine("labeledURI", pick(names)),
    `telephoneNumber: ${pick(phones)}\nmail: P${below(40)}@Example.com\nuidNumber: ${below(40)}\n`,
    `manager: ${pick(["uid", "UID", "userid"])}=p${below(20)},${people}\ncreateTimestamp: ${pick(times)}\n\n`
  ].join("")

const oddOnes: Record<string, string> = {
  "cn=Zoë": "objectClass: device",
  "cn=Straße": "objectClass: device",
  "cn=Lee\\, Ann": "objectClass: device",
  "cn=two+ou=parts": "objectClass: device",
  "cn=two": "objectClass: device\ncn: gone1",
  "labeledURI=Exact": "objectClass: device\nobjectClass: extensibleObject\ncn: a",
  "labeledURI=exact": "objectClass: device\nobjectClass: extensibleObject\ncn: b",
  "telephoneNumber=555 1": "objectClass: device\nobjectClass: extensibleObject\ncn: c",
  "cn=unsearchable": "objectClass: device",
  "cn=hidden": "objectClass: device",
  "cn=refused": "objectClass: device",
  "cn=policy": "objectClass: subentry\nsubtreeSpecification: {}",
  "cn=alias": `objectClass: alias\nobjectClass: extensibleObject\naliasedObjectName: uid=p1,${people}`
}

/** Nothing listens there. */
const down = `127.0.0.1:${(await freeEndpoints()).port}`

const slapd = sharedSlapd({
  ldif: [
    defaultSeed,
    ...range(60, person),
    `dn: ${odd}\nobjectClass: organizationalUnit\n\n`,
    ...Object.entries(oddOnes).map(([rdn, lines]) => `${ldifLine("dn", `${rdn},${odd}`)}${lines}\n\n`),
    `dn: ou=away,ou=groups,${base}\nobjectClass: referral\nobjectClass: extensibleObject\nref: ldap://${down}/o=far\n\n`
  ].join(""),
  databaseConfig: `access to attrs=title by * search
access to dn.regex="^uid=p[0-9]*7," attrs=mail,sn by * search
access to dn.regex="^uid=p[0-9]*8," attrs=mail,uid by * none
access to dn.exact="cn=unsearchable,${odd}" attrs=cn,entryDN by * none
access to dn.exact="cn=refused,${odd}" by * auth
access to dn.exact="cn=hidden,${odd}" by * none`
})

const dns = range(64, (n) => `uid=p${n},${people}`)
const numbers = [...range(45, String), "007", "-0", "x"]
const mails = [...range(45, (n) => `P${n}@Example.com`), "é@example.com"]
const pools: Record<string, ReadonlyArray<string>> = {
  uid: range(70, (n) => `p${n}`),
  ...Object.fromEntries(
    ["cn", "commonName", "2.5.4.4", "cn;lang-fr", "name", "title", "labeledURI"].map((name) => [name, names])
  ),
  telephoneNumber: [...phones, "é"],
  mail: mails,
  uidNumber: numbers,
  manager: [...dns.slice(0, 25), `userid=p1,${people}`, "no dn"],
  entryDN: dns,
  createTimestamp: times,
  objectClass: ["person", "inetOrgPerson", "2.5.6.6", "device", "top", "alias", "none"],
  noSuchAttribute: names
}

const selections = [
  undefined,
  undefined,
  [],
  ["1.1"],
  ["sn"],
  ["*", "+"],
  ["+"],
  ["name"],
  ["commonName", "rfc822Mailbox"],
  ["@person"],
  ["cn;lang-fr"]
]

const clients = () =>
  Effect.all([
    connect(slapd),
    connect(slapd, anonymous),
    connect(slapd, { ...anonymous, onlyAttributes: ["givenName"], extraAttributes: ["entryUUID"], sortBy: ["sn"] })
  ])

for (const [seed, attribute] of Object.keys(pools).entries()) {
  it.scopedLive(`findMany by ${attribute} gives what single searches give`, () =>
    Effect.gen(function* () {
      const { below, pick } = chooser(seed + Number(process.env.SEED ?? 0))
      for (const ldap of yield* clients()) {
        for (const count of [4 + below(8), 20 + below(30)]) {
          const values = range(count, () => (below(40) === 0 ? "" : pick(respellings)(pick(pools[attribute]))))
          const options = pick<FindManyOptions & { filter?: Filter.Filter }>([
            {},
            { base: people, scope: "one", sortBy: ["uidNumber"] },
            { filter: Filter.not(Filter.substring("uid", { final: "3" })) },
            { base: odd, derefAliases: "always" }
          ])
          yield* expectSameFinds(ldap, attribute, values, { ...options, attributes: pick(selections) })
        }
      }
    })
  )
}

const oddDns = [
  ...[
    ...Object.keys(oddOnes),
    "ou=parts+cn=two",
    "labeledURI=EXACT",
    "telephoneNumber=5551",
    "commonName=two",
    "cn=strasse"
  ],
  ...["cn=Zo\\C3\\AB", 'cn="Lee, Ann"', "cn=#0c0374776f", "unknown=x", "uidNumber=x", "dc=é", "cn="]
].map((rdn) => `${rdn},${odd}`)
const elsewhere = [
  "",
  base,
  "dc=com",
  "o=other",
  "cn=Subschema",
  "cn=busy,ou=codes,dc=retcode",
  "no dn",
  `ou=away,ou=groups,${base}`
]

it.scopedLive("getMany gives what single reads give", () =>
  Effect.gen(function* () {
    const { below, pick } = chooser(Number(process.env.SEED ?? 0))
    const parents = [
      people,
      odd,
      `ou=groups,${base}`,
      `ou=gone,${base}`,
      `ou=away,ou=groups,${base}`,
      `cn=alias,${odd}`,
      `cn=hidden,${odd}`,
      "o=other"
    ]
    for (const ldap of yield* clients()) {
      for (const parent of parents) {
        const asked = [
          ...range(below(60), () => pick(respellings)(pick(pick([dns, oddDns, oddDns, elsewhere])))),
          ...range(14, (n) => `cn=gone${n},${parent}`)
        ]
        const options = pick<GetOptions>([
          {},
          {},
          { derefAliases: pick(["search", "always"] as const) },
          { controls: [Control.manageDsaIt] }
        ])
        yield* expectSameGets(ldap, asked, { ...options, attributes: pick(selections) })
      }
    }
  })
)

it.scopedLive("finds, among many missing names, the entries that no filter on their name finds", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd, anonymous)
    const asked = [...["unsearchable", "policy", "ZOË", "hidden", "refused"], ...range(100, (n) => `gone${n}`)]
    const { failures, result } = yield* expectSameGets(
      ldap,
      asked.map((cn) => Dn.child(odd, "cn", cn))
    )
    expect(result.slice(0, 5).map(Option.isSome)).toEqual([true, true, true, false, false])
    expect(failures).toEqual(["InsufficientAccessRights"])

    const beside = ["away", ...range(20, (n) => `gone${n}`)].map((ou) => `ou=${ou},ou=groups,${base}`)
    expect((yield* expectSameGets(ldap, beside)).failures).toEqual(["Referral"])
  })
)

it.scopedLive("is not failed by a referral, beside the entries, to a server that is down", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd, { followReferrals: { hosts: [down] }, retry: Schedule.stop })
    expect(
      (yield* expectSameGets(
        ldap,
        range(5, (n) => `cn=gone${n},ou=groups,${base}`)
      )).failures
    ).toEqual([])
  })
)

it.scopedLive("tells the entries of a key that may be searched and not read, in fewer requests than keys", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd, anonymous)
    const { result, searches } = yield* expectSameFinds(
      ldap,
      "title",
      range(100, (n) => `Name ${n}`)
    )
    expect(result.flat().length).toBeGreaterThan(20)
    expect(result.flat().some((entry) => Entry.has(entry, "title"))).toBe(false)
    expect(searches).toBeLessThan(23)
  })
)

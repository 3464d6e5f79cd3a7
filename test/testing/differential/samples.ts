import type { Entry } from "effect-ldap"
import { people } from "./seed.js"

const names = [
  "Alice Archer",
  "alice  ARCHER ",
  "Bob Baker",
  "Smith, Ann",
  "Smyth",
  "Jensen",
  "Zoë Lučić",
  "team",
  "a*(b)"
]
const dns = [`uid=alice,${people}`, "UID=Alice, OU=People,dc=example,dc=com", `cn=smith\\2c ann,ou=staff,${people}`]
const integers = ["9", "10", "1000", "-5", "0", "9007199254740993"]
const bytes = Buffer.from([0xff, 0xd8, 0xff, 0xe0])

/** Each attribute's spellings, values that fit it (some alike but for case or blanks), and values that do not. */
export const attributes: Record<string, readonly [Array<string>, Array<Entry.Value>, Array<Entry.Value>]> = {
  cn: [["CN", "commonName", "2.5.4.3", "cn;lang-fr", "CN;LANG-FR"], names, ["", bytes]],
  sn: [["surname"], ["Archer", "archer", "Baker", "Smith", "Jensen", "Jenson"], [""]],
  givenName: [["gn"], ["Carol", "Karol", "Ann"], []],
  uid: [["userid"], ["alice", "ALICE", "bob", "carol", "dave"], [""]],
  ou: [["organizationalUnitName"], ["people", "staff", "Staff", "lab"], []],
  description: [[], ["Day and night shift", "day  and night SHIFT", "x", "ﬁne", "fine"], [""]],
  displayName: [[], ["Al", "al", "Bo"], []],
  mail: [["rfc822Mailbox"], ["alice@example.com", "Alice@Example.COM", "bob@example.com"], ["zoë@example.com"]],
  telephoneNumber: [[], ["+1 555-0100", "+15550100", "555 0199"], ["ü"]],
  postalAddress: [[], ["1 Main St $ Springfield", "1 main st$springfield", "2 High St"], []],
  x121Address: [[], ["12 34", "1234", "56"], ["12a"]],
  labeledURI: [[], ["http://a/B", "http://a/b"], []],
  homeDirectory: [[], ["/home/Carol", "/home/carol"], ["/home/zoë"]],
  memberUid: [[], ["alice", "Alice", "Bob"], []],
  uidNumber: [[], integers, ["ten", "007", "1.5"]],
  gidNumber: [[], integers, ["-0"]],
  member: [[], dns, ["no dn"]],
  manager: [[], dns, ["no dn"]],
  uniqueMember: [[], [...dns, `${dns[0]}#'01'B`], []],
  userPassword: [["2.5.4.35"], ["alicepw", "ALICEPW", "test", bytes], []],
  jpegPhoto: [[], [bytes, Buffer.from([0xff, 0xd8, 0xff, 0xe1])], []],
  objectClass: [
    ["objectclass"],
    ["top", "person", "PERSON", "organizationalPerson", "inetOrgPerson", "posixAccount", "groupOfNames", "uidObject"],
    ["no class"]
  ],
  name: [[], names, []],
  hasSubordinates: [[], ["TRUE", "FALSE"], ["yes"]],
  entryDN: [[], dns, []],
  createTimestamp: [[], ["20000101000000Z", "299912312359+0100"], ["yesterday"]]
}

export const classes: ReadonlyArray<readonly [classes: Array<string>, naming: Array<string>, required: Array<string>]> =
  [
    [["inetOrgPerson"], ["cn", "uid", "mail", "displayName"], ["cn", "sn"]],
    [
      ["top", "person"],
      ["cn", "sn"],
      ["cn", "sn"]
    ],
    [
      ["inetOrgPerson", "posixAccount"],
      ["uid", "uidNumber"],
      ["cn", "sn", "uid", "uidNumber", "gidNumber", "homeDirectory"]
    ],
    [["organizationalUnit"], ["ou"], ["ou"]],
    [["groupOfNames"], ["cn"], ["cn", "member"]],
    [["posixGroup"], ["cn"], ["cn", "gidNumber"]],
    [["organizationalUnit", "extensibleObject"], ["ou", "cn"], ["ou"]],
    [["person", "organizationalUnit"], ["cn"], ["cn", "sn", "ou"]],
    [["uidObject"], ["uid"], ["uid"]]
  ]

export const rules = [
  "caseExactMatch",
  "2.5.13.2",
  "caseIgnoreIA5Match",
  "integerMatch",
  "integerOrderingMatch",
  "1.2.840.113556.1.4.803",
  "1.2.840.113556.1.4.804",
  "distinguishedNameMatch",
  "1.2.3.4"
]

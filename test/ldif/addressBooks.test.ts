import { expect, it } from "@effect/vitest"
import { Entry, Ldif } from "effect-ldap"
import { line } from "../contract/site.js"
import { expectRecords, read, refusal } from "./support.js"

it.each([
  ["cn=Lind, Ann,mail=ann@example.com", "cn=Lind\\, Ann,mail=ann@example.com"],
  ["cn=Ann Lind,mail=ann+lab@example.com", "cn=Ann Lind,mail=ann\\+lab@example.com"],
  ['cn=Zoë "Z" <Lind>; Jr,mail=z@example.com', 'cn=Zoë \\"Z\\" \\<Lind\\>\\; Jr,mail=z@example.com'],
  ["cn=#1 C:\\Shop,mail=z@example.com", "cn=\\#1 C:\\\\Shop,mail=z@example.com"],
  ["mail=ann+lab@example.com", "mail=ann\\+lab@example.com"],
  ["cn=Lind, Ann", "cn=Lind\\, Ann"],
  ["cn=Lind\\, Ann,mail=ann@example.com", "cn=Lind\\, Ann,mail=ann@example.com"]
])("reads the contact %s", (given, dn) => {
  const records = read(`${line("dn", given)}\nobjectclass: person\ncn: Lind, Ann\n`)
  expectRecords(records, [Entry.make(dn, { objectclass: "person", cn: "Lind, Ann" })])
  expectRecords(read(Ldif.format(records)), records)
})

it.each(["Friends", "Friends, old"])("names the members of the list %s as their contacts are", (name) => {
  const ann = "cn=Lind, Ann,mail=ann@example.com"
  const [contact, list] = read(`dn: ${ann}\nsn: Lind\n\ndn: cn=${name}\ncn: ${name}\nmember: ${ann}\n`)
  expect(Entry.values(list as Entry.Entry, "member")).toEqual([contact.dn])
})

it.each([
  "dn: cn=Lind, Ann,dc=example,dc=com\ncn: Lind, Ann",
  "dn: cn=Ann,example\ncn: Ann",
  "dn: cn=Lind, Ann,mail=ann@example.com\nchangetype: delete"
])("does not guess at %j, and says what it needs", (text) => {
  expect(refusal(text)).toMatchObject({ line: 1, reason: expect.stringContaining("needs escaping") })
})

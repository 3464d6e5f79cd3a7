import { expect, it } from "@effect/vitest"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { sharedSlapd } from "../support/directory.js"
import { envFor, runExample } from "../support/examples.js"
import { defaultSeed } from "../support/slapd.js"

const people = "ou=people,dc=example,dc=com"
const employee = (uid: string, number: string) =>
  `dn: uid=${uid},${people}\nobjectClass: inetOrgPerson\ncn: ${uid}\nsn: ${uid}\nemployeeNumber: ${number}\nl: Oslo\n\n`
const slapd = sharedSlapd({ ldif: defaultSeed + employee("old", "007") + employee("left", "8") })

const sync = (rows: string, ...args: Array<string>) => {
  const path = join(slapd.dir, "staff.csv")
  writeFileSync(path, `Staff list\r\nEmployee no;Login;Name;Surname;E-mail;Job title;Salary\r\n${rows}`, "latin1")
  return runExample("sync-staff", [path, ...args], { ...envFor(slapd), LDAP_BASE: people })
}
const uids = async () => (await slapd.dns("(uid=*)")).map((dn) => /=(\w+)/.exec(dn)![1])

it("plans first, writes only when told to, and writes nothing from a list with a bad row", async () => {
  const rows = "007;zoe;Zoë Müller;Müller;zoe@example.com;;61000\r\n9;new;New Hire;Hire;;Clerk;1\r\n"
  expect((await sync(rows)).stdout).toMatch(/^1 to add, 1 to modify, 1 to rename, 1 to delete/)
  expect(await sync(`${rows}8;;Lee Left;Left;;;1\r\n`, "--apply")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("line 5")
  })
  expect(await uids()).toEqual(["alice", "bob", "left", "old"])

  expect((await sync(rows, "--apply")).code).toBe(0)
  expect(await uids()).toEqual(["alice", "bob", "new", "zoe"])
  const [{ attributes }] = await slapd.ldapsearch({ filter: "(uid=zoe)" })
  expect(attributes).toMatchObject({ cn: ["Zoë Müller"], employeenumber: ["007"], l: ["Oslo"] })
})

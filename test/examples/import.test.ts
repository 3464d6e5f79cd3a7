import { expect, it } from "@effect/vitest"
import { existsSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { peopleLdif, sharedSlapd } from "../support/directory.js"
import { envFor, runExample } from "../support/examples.js"

const slapd = sharedSlapd()
const at = (name: string) => join(slapd.dir, name)
const runImport = (file: string, rejects: string) => runExample("import", [at(file), at(rejects)], envFor(slapd))

const unit = (dn: string, line: string) => `\ndn: ${dn},dc=example,dc=com\n${line}\n`

it("imports what it can, and writes rejects that can be fixed and fed back", async () => {
  const refusedParent = unit("ou=a", "objectClass: organisationalUnit")
  const unreadableChild = unit("ou=b,ou=a", "objectClass organizationalUnit")
  const orphan = unit("ou=c,ou=b,ou=a", "objectClass: organizationalUnit")
  writeFileSync(at("in.ldif"), peopleLdif(600) + refusedParent + unreadableChild + orphan)

  const first = await runImport("in.ldif", "rejects.ldif")
  expect(first).toMatchObject({ code: 1, stdout: expect.stringContaining("600 applied, 3 rejected") })
  expect(first.stderr).toContain("500 applied, 0 rejected\r")
  expect(await slapd.dns("(sn=Crowd)")).toHaveLength(600)

  const rejects = readFileSync(at("rejects.ldif"), "utf8")
  expect(rejects.match(/^# Could not \w+/gm)).toEqual(["add", "read", "add"].map((verb) => `# Could not ${verb}`))
  writeFileSync(at("rejects.ldif"), rejects.replace(/^objectClass.*/gm, "objectClass: organizationalUnit"))

  expect(await runImport("rejects.ldif", "again.ldif")).toMatchObject({ code: 0, stdout: "3 applied, 0 rejected\n" })
  expect(await slapd.dns("(ou=c)")).toHaveLength(1)
  expect(existsSync(at("again.ldif"))).toBe(false)
})

it("does not overwrite a file with its rejects", async () => {
  writeFileSync(at("kept.ldif"), "bad\n")
  expect((await runImport("kept.ldif", "kept.ldif")).code).toBe(1)
  expect(readFileSync(at("kept.ldif"), "utf8")).toBe("bad\n")
})

import { expect, it, onTestFinished } from "@effect/vitest"
import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { sharedSlapd } from "../support/directory.js"
import { envFor, startExample } from "../support/examples.js"
import { waitUntil } from "../support/waitUntil.js"
import { ldif } from "../watch/support.js"

const slapd = sharedSlapd()
const people = "ou=people,dc=example,dc=com"
const filter = "(objectClass=person)"

it("keeps a folder equal to the directory, across a kill of the worker and a restart of the server", async () => {
  const folder = join(slapd.dir, "mirror")
  const start = async () => {
    const worker = startExample("mirror", [folder, filter], envFor(slapd))
    onTestFinished(() => void worker.child.kill("SIGKILL"))
    await waitUntil(() => worker.output().includes("CaughtUp") || worker.child.exitCode !== null, 50_000)
    return worker
  }
  const expectEqual = async () => {
    const files = readdirSync(folder).filter((name) => name.endsWith(".ldif"))
    const entries = await slapd.ldapsearch({ filter, attributes: ["entryUUID"] })
    expect(files.sort()).toEqual(entries.map(({ attributes }) => `${attributes.entryuuid}.ldif`).sort())
    for (const { dn, attributes } of entries) {
      const { stdout } = await slapd.tool("ldapsearch", ["-LLL", "-b", dn, "cn", "sn", "uid"])
      const lines = readFileSync(join(folder, `${attributes.entryuuid}.ldif`), "utf8").split("\n")
      expect(lines).toEqual(expect.arrayContaining(stdout.trim().split("\n")))
    }
  }

  const first = await start()
  await slapd.ldapmodify(ldif.person(`cn=cat,${people}`))
  await waitUntil(() => first.output().includes("Add cn=cat"))
  await expectEqual()
  first.child.kill("SIGKILL")
  await first.exited

  await slapd.ldapmodify([ldif.delete(`cn=cat,${people}`), ldif.move(`uid=bob,${people}`, "uid=rob")].join("\n"))
  await slapd.restart()
  const second = await start()
  expect(second.output()).toContain(`Delete cn=cat,${people}`)
  expect(second.output()).not.toContain("alice")
  await expectEqual()
  second.child.kill("SIGTERM")
  expect(await second.exited).toBe(0)
}, 120_000)

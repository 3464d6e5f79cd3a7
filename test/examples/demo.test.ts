import { expect, it } from "@effect/vitest"
import { sharedSlapd } from "../support/directory.js"
import { envFor, runExample } from "../support/examples.js"

const slapd = sharedSlapd()

it("tours the main job with no server", async () => {
  const { code, stdout } = await runExample("demo")
  expect(code).toBe(0)
  expect(stdout).toContain("Ingrid Jensen · Engineer")
  // The search by text finds her too, and she keeps her title.
  expect(stdout.match(/Pia Jensen-Holm · \w+/g)).toEqual(Array(2).fill("Pia Jensen-Holm · Accountant"))
  expect(stdout.match(/✗ \w+/g)).toEqual(["✗ EntryAlreadyExists", "✗ NoSuchObject", "✗ InvalidDn"])
})

it("searches the server in LDAP_URL, and writes nothing to it", async () => {
  const before = await slapd.slapcat()
  const { code, stdout } = await runExample("demo", ["bob"], envFor(slapd))
  expect([code, stdout.match(/uid=\w+/g)]).toEqual([0, ["uid=bob"]])
  expect(await slapd.slapcat()).toBe(before)
})

it("says in one line what is missing", async () => {
  const { code, stderr } = await runExample("demo", [], { LDAP_URL: slapd.url })
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^.*LDAP_BASE.*\n$/)])
})

import { describe, expect, it } from "@effect/vitest"
import { existsSync } from "node:fs"
import { startDs389 } from "../support/ds389.js"
import { startSamba } from "../support/samba.js"
import { sharedDs389, sharedSamba } from "../support/sharedServers.js"
import { acceptsAdministrator } from "../support/witnesses.js"

describe.each([
  { name: "Samba", server: sharedSamba(), start: startSamba },
  { name: "389 DS", server: sharedDs389(), start: startDs389 }
])("$name", ({ server, start }) => {
  it("shows a witness what a witness wrote", async () => {
    const dn = `ou=harness,${server.base}`
    await server.ldapmodify(`dn: ${dn}\nobjectClass: organizationalUnit\ndescription: Zoë\n`)
    expect(await server.ldapsearch({ base: dn })).toMatchObject([{ attributes: { description: ["Zoë"] } }])
    await server.ldapmodify(`dn: ${dn}\nchangetype: delete\n`)
    expect(await server.dns("(objectClass=*)", dn)).toEqual([])
  })

  it("offers StartTLS with a certificate that verifies", async () => {
    const output = await server.tool("ldapsearch", ["-H", server.url, "-ZZ", "-b", server.base, "-s", "base"])
    expect(output).toMatchObject({ code: 0, stderr: "" })
  })

  it("runs beside another, and leaves nothing when stopped", { timeout: 240_000 }, async () => {
    const second = await start()
    expect(await acceptsAdministrator(second)).toBe(true)
    await second.stop()
    expect(existsSync(second.dir)).toBe(false)
    expect((await server.tool("ldapsearch", ["-H", second.url, "-x"])).stderr).toContain("Can't contact")
    expect(await acceptsAdministrator(server)).toBe(true)
  })
})

it("samba-tool works on the running domain", async () => {
  const { dns, domain, sambaTool, tool } = sharedSamba()
  expect(await sambaTool(["user", "create", "harness", "Some-Secret-1"])).toMatchObject({ code: 0 })
  expect(await dns("(sAMAccountName=harness)")).toEqual(["CN=harness,CN=Users,DC=ad,DC=example,DC=com"])
  const login = ["-D", `harness@${domain}`, "-w", "Some-Secret-1", "-b", "", "-s", "base"]
  expect(await tool("ldapsearch", login)).toMatchObject({ code: 0 })
})

it("389 DS lets the seeded people log in", async () => {
  const { base, tool } = sharedDs389()
  const { stdout } = await tool("ldapwhoami", ["-D", `uid=alice,ou=people,${base}`, "-w", "alicepw"])
  expect(stdout).toContain("uid=alice")
})

import { describe, expect, it } from "@effect/vitest"
import { join } from "node:path"
import { onTestFinished } from "vitest"
import { locateOpenLdap } from "../support/openldapInstall.js"
import { run } from "../support/run.js"
import { type Handler, startScripted } from "../support/scripted.js"

const ask = async (url: string, tool: string, ...args: Array<string>) => {
  const { env, toolDir } = await locateOpenLdap()
  return run(join(toolDir, tool), ["-x", "-H", url, ...args], { env })
}

const scripted = async (handler: Handler) => {
  const server = await startScripted(handler)
  onTestFinished(server.stop)
  return server
}

describe("the scripted server, as OpenLDAP's tools see it", () => {
  it("serves pages and records what was asked", async () => {
    const long = "x".repeat(70_000)
    const server = await scripted(({ operation, paging }, reply) => {
      if (operation !== "search") return
      if (paging?.cookie.length === 0) {
        reply.entry("cn=a,dc=x", { cn: ["a", "b"], photo: Buffer.of(0, 255), description: long })
        reply.reference("ldap://elsewhere.invalid/dc=y")
        reply.page("next")
      } else reply.result({ code: 4242, matchedDn: "dc=x", diagnostic: "no more" })
    })
    const args = ["-o", "ldif-wrap=no", "-b", "dc=x", "-s", "one", "-z", "300", "-E", "!pr=2/noprompt", "cn", "sn"]
    const { stdout } = await ask(server.url, "ldapsearch", ...args)
    expect(stdout).toContain(`dn: cn=a,dc=x\ncn: a\ncn: b\nphoto:: AP8=\ndescription: ${long}\n`)
    expect(stdout).toContain("ref: ldap://elsewhere.invalid/dc=y")
    expect(stdout).toMatch(/result: 4242 .*\nmatchedDN: dc=x\ntext: no more/)
    expect(server.requests.slice(0, 3)).toMatchObject([
      { id: 1, operation: "bind", connection: 0 },
      { dn: "dc=x", scope: "one", sizeLimit: 300, attributes: ["cn", "sn"], controls: [{ critical: true }] },
      { operation: "search", paging: { size: 2, cookie: Buffer.from("next") } }
    ])
  })

  it("lets the handler answer binds and extended operations", async () => {
    const { url } = await scripted(({ credentials, oid }, reply) => {
      if (credentials?.toString() === "wrong") reply.result({ code: 49 })
      if (oid === "1.3.6.1.4.1.4203.1.11.3") reply.extended({ value: "u:someone" })
    })
    expect((await ask(url, "ldapwhoami", "-D", "cn=a", "-w", "wrong")).code).toBe(49)
    expect((await ask(url, "ldapwhoami", "-D", "cn=a", "-w", "right")).stdout).toBe("u:someone\n")
  })

  it("does not hide a handler that throws", async () => {
    const server = await startScripted(() => {
      throw new Error("a mistake in the script")
    })
    await ask(server.url, "ldapwhoami")
    await expect(server.stop()).rejects.toThrow("a mistake in the script")
  })
})

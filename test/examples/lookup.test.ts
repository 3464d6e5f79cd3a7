import { expect, it } from "@effect/vitest"
import { sharedSlapd } from "../support/directory.js"
import { envFor, runExample } from "../support/examples.js"

const slapd = sharedSlapd({ globalConfig: "security simple_bind=72" })

it("prints the chosen attributes, from a server that takes no password without TLS", async () => {
  const output = await runExample("lookup", ["alice", "mail", "sn"], { ...envFor(slapd), LDAP_CA_PATH: slapd.caFile })
  expect(output).toMatchObject({
    code: 0,
    stdout: `uid=alice,ou=people,${slapd.base}\n  mail: alice@example.com\n  sn: Archer\n`
  })
})

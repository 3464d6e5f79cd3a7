// Runs the command `effect-ldap` of an installed package against a real server.
import { deepStrictEqual, match, ok } from "node:assert"
import { writeFile } from "node:fs/promises"
import { join } from "node:path"
import { envFor, environment } from "../test/support/examples.js"
import { run, stdoutOf } from "../test/support/run.js"
import { startSlapd } from "../test/support/slapd.js"

/** `entryPoint` is the one that fits the Effect installed in `cwd`. */
export const checkCommand = async (cwd: string, entryPoint: string): Promise<void> => {
  const slapd = await startSlapd()
  const attempt = (...args: Array<string>) =>
    run(join(cwd, "node_modules/.bin/effect-ldap"), args, { cwd, env: environment(envFor(slapd)) })
  const command = async (...args: Array<string>) => stdoutOf("effect-ldap", await attempt(...args))
  try {
    match(await command("--version"), /^\d+\.\d+\.\d+/)
    match(await command("check"), /^Server: +OpenLDAP$/m)

    const dn = "uid=zoe,ou=people,dc=example,dc=com"
    await writeFile(join(cwd, "staff.csv"), `dn;objectClass;cn;sn\n${dn};inetOrgPerson;Zoë;007\n`, "latin1")
    deepStrictEqual(await command("apply", "staff.csv"), "1 written, 0 failed.\n")
    deepStrictEqual(await slapd.dns("(cn=Zoë)"), [dn])
    const again = await attempt("apply", "staff.csv")
    deepStrictEqual([again.code, again.stdout], [1, "0 written, 1 failed.\n"])

    deepStrictEqual(await command("search", "uid=zoe", "sn", "--format", "csv"), `dn,sn\r\n"${dn}",007\r\n`)
    ok((await command("models", "person")).includes(`from "${entryPoint}"`))
  } finally {
    await slapd.stop()
  }
}

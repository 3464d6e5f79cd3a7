import { writeFile } from "node:fs/promises"
import { join } from "node:path"
import { fakeTimeLibrary, kerberosPackages, type Realm, saslPath, writeKrb5Config } from "./kerberos.js"
import { freePort, loopback } from "./ports.js"
import { runOrThrow } from "./run.js"
import { type Slapd, type SlapdOptions, startSlapd } from "./slapd.js"
import { requireServer } from "./systemPackages.js"
import { startInWorkspace } from "./workspace.js"

/** A throwaway MIT KDC. It knows the service `ldap/127.0.0.1`, and no one else until they are added. */
export interface Kdc extends Realm {
  readonly port: number
  readonly configFile: string
  /** Runs commands of kadmin.local, in the KDC's folder. */
  admin(...commands: ReadonlyArray<string>): Promise<string>
  /** A line for each request, with its outcome. */
  log(): string
  /** With `clock`, such as `+1h`, its time is off by that much. */
  restart(clock?: string): Promise<void>
  stop(): Promise<void>
}

export const startKdc = (): Promise<Kdc> => {
  requireServer(kerberosPackages)
  return startInWorkspace("kdc", async ({ dir, halt, launch, log, remove }) => {
    const port = await freePort()
    const realm = { name: "EXAMPLE.TEST", kdc: `${loopback}:${port}`, dir }
    const env = { KRB5_CONFIG: writeKrb5Config(realm), KRB5_KDC_PROFILE: join(dir, "kdc.conf") }
    const settings = {
      database_name: join(dir, "principals"),
      key_stash_file: join(dir, "master.key"),
      kdc_listen: realm.kdc,
      kdc_tcp_listen: realm.kdc,
      default_principal_flags: "+preauth"
    }
    const lines = Object.entries(settings).map(([key, value]) => `${key} = ${value}`)
    await writeFile(
      env.KRB5_KDC_PROFILE,
      ["[logging]", "kdc = STDERR", "[realms]", `${realm.name} = {`, ...lines, "}", ""].join("\n")
    )
    const admin: Kdc["admin"] = (...commands) =>
      runOrThrow("/usr/sbin/kadmin.local", ["-p", "tests"], { cwd: dir, env, stdin: `${commands.join("\n")}\n` })
    await runOrThrow("/usr/sbin/kdb5_util", ["create", "-s", "-P", "master-secret"], { env })
    await admin(`addprinc -randkey ldap/${loopback}`, `ktadd -k service.keytab ldap/${loopback}`)

    let launches = 0
    const start = (clock?: string): Promise<void> => {
      launches++
      return launch({
        command: "/usr/sbin/krb5kdc",
        args: ["-n"],
        env: { ...env, ...(clock && { LD_PRELOAD: fakeTimeLibrary, FAKETIME: clock }) },
        isReady: async () => log().split("commencing operation").length > launches
      })
    }
    await start()
    const restart: Kdc["restart"] = (clock) => halt().then(() => start(clock))
    return { ...realm, port, configFile: env.KRB5_CONFIG, admin, log, restart, stop: remove }
  })
}

/** A slapd that takes the KDC's tickets, each principal as the person of its name, and refuses a wrong channel binding. */
export const startKerberizedSlapd = (kdc: Kdc, options: SlapdOptions = {}): Promise<Slapd> =>
  startSlapd({
    ...options,
    globalConfig: `sasl-cbinding tls-endpoint\n${options.globalConfig ?? ""}`,
    env: {
      KRB5_CONFIG: kdc.configFile,
      KRB5_KTNAME: `FILE:${join(kdc.dir, "service.keytab")}`,
      KRB5RCACHEDIR: kdc.dir,
      SASL_PATH: saslPath
    }
  })

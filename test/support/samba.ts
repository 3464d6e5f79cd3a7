import { randomInt } from "node:crypto"
import { mkdir, writeFile } from "node:fs/promises"
import { createServer } from "node:net"
import { join } from "node:path"
import { certificatesFor, writeTlsFiles } from "./certificates.js"
import { locateOpenLdap, type OpenLdap } from "./openldapInstall.js"
import { closeServer, tryListen } from "./ports.js"
import { type Output, run, runOrThrow } from "./run.js"
import { requireServer, type SystemServer } from "./systemPackages.js"
import { acceptsAdministrator, makeWitnesses, type ServerDetails, type Witnesses } from "./witnesses.js"
import { startInWorkspace } from "./workspace.js"

const daemon = "/usr/sbin/samba"
const sambaTool = "/usr/bin/samba-tool"

export const sambaPackages: SystemServer = {
  name: "Samba",
  packages: ["samba-ad-dc", "samba-ad-provision"],
  files: [daemon, sambaTool, "/usr/share/samba/setup/ad-schema"]
}

export interface SambaDetails extends ServerDetails {
  /** Its own loopback address, since Samba's ports are fixed. */
  readonly host: string
  /** As in `user@ad.example.com`. */
  readonly domain: string
  /** As in `EXAMPLE\user`. */
  readonly netbiosDomain: string
}

/** An Active Directory domain controller. Like Windows when hardened, it refuses a simple bind without TLS. */
export interface Samba extends SambaDetails, Witnesses {
  /** Runs samba-tool on this domain's files. */
  sambaTool(args: ReadonlyArray<string>): Promise<Output>
}

const configFile = (dir: string): string => join(dir, "etc/smb.conf")

/** Adds the witnesses to the details of a running Samba. */
export const attachSamba = (openldap: OpenLdap, details: SambaDetails): Samba => ({
  ...details,
  ...makeWitnesses(openldap, details, details.ldapsUrl),
  sambaTool: (args) => run(sambaTool, [...args, `--configfile=${configFile(details.dir)}`])
})

const freeAddress = async (): Promise<string> => {
  for (let attempt = 0; attempt < 10; attempt++) {
    const address = [127, randomInt(1, 255), randomInt(1, 255), randomInt(1, 255)].join(".")
    const probe = createServer()
    if (await tryListen(probe, 389, address)) return closeServer(probe).then(() => address)
  }
  throw new Error("Samba needs port 389, but something listens on it at every loopback address.")
}

const provision = async (details: SambaDetails, certFile: string, keyFile: string, services: string): Promise<void> => {
  const { caFile, dir, domain, host, netbiosDomain, password } = details
  const settings = {
    "server services": services,
    interfaces: `${host}/8`,
    "bind interfaces only": "yes",
    "disable netbios": "yes",
    "dns update command": "/bin/true",
    "spn update command": "/bin/true",
    "log file": `${dir}/samba.log`,
    "pid directory": `${dir}/run`,
    "ncalrpc dir": `${dir}/run/ncalrpc`,
    "winbindd socket directory": `${dir}/run/winbindd`,
    "ntp signd socket directory": `${dir}/run/ntp`,
    "tls cafile": caFile,
    "tls certfile": certFile,
    "tls keyfile": keyFile
  }
  for (const folder of ["etc", "run"]) await mkdir(join(dir, folder))
  // An empty file keeps the system's smb.conf from being read.
  await writeFile(configFile(dir), "")
  await runOrThrow(sambaTool, [
    ...["domain", "provision", "--server-role=dc", "--dns-backend=NONE", "--host-name=dc1", "--host-ip=127.0.0.1"],
    ...[`--configfile=${configFile(dir)}`, `--targetdir=${dir}`, `--adminpass=${password}`],
    ...[`--realm=${domain.toUpperCase()}`, `--domain=${netbiosDomain}`],
    ...Object.entries(settings).map(([name, value]) => `--option=${name}=${value}`)
  ])
}

export interface OwnSamba extends Samba {
  readonly details: SambaDetails
  /** With other settings of smb.conf, each as `name=value`. */
  restart(settings: ReadonlyArray<string>): Promise<void>
  stop(): Promise<void>
}

/** Provisions a new domain and serves its LDAP, and on request its KDC, on a free loopback address. Needs root. */
export const startSamba = async ({ kdc = false } = {}): Promise<OwnSamba> => {
  requireServer(sambaPackages)
  const openldap = await locateOpenLdap()
  return startInWorkspace("samba", async ({ dir, halt, launch, remove }) => {
    const host = await freeAddress()
    const certificates = await certificatesFor(host)
    const { caFile, certFile, keyFile } = await writeTlsFiles(dir, certificates)
    const base = "DC=ad,DC=example,DC=com"
    const details: SambaDetails = {
      host,
      url: `ldap://${host}:389`,
      ldapsUrl: `ldaps://${host}:636`,
      port: 389,
      ldapsPort: 636,
      base,
      domain: "ad.example.com",
      netbiosDomain: "EXAMPLE",
      bindDn: `CN=Administrator,CN=Users,${base}`,
      password: "Admin-Secret-1",
      ca: certificates.ca,
      caFile,
      dir
    }
    await provision(details, certFile, keyFile, kdc ? "ldap kdc" : "ldap")
    const samba = attachSamba(openldap, details)
    const start = (settings: ReadonlyArray<string>) =>
      launch({
        command: daemon,
        args: [
          ...[
            `--configfile=${configFile(dir)}`,
            "--foreground",
            "--no-process-group",
            "--debug-stdout",
            "--model=single"
          ],
          // Otherwise a replaced password goes on working for an hour.
          "--option=old password allowed period=0",
          ...settings.map((setting) => `--option=${setting}`)
        ],
        isReady: () => acceptsAdministrator(samba)
      })
    await start([])
    return { ...samba, details, restart: (settings) => halt().then(() => start(settings)), stop: remove }
  })
}

import { copyFile, mkdir, readFile, writeFile } from "node:fs/promises"
import { join } from "node:path"
import { certificatesFor, type TlsFiles, writeTlsFiles } from "./certificates.js"
import { locateOpenLdap, type OpenLdap } from "./openldapInstall.js"
import { freeEndpoints, loopback } from "./ports.js"
import { runOrThrow } from "./run.js"
import { base, defaultSeed } from "./slapdConfig.js"
import { requireServer, type SystemServer } from "./systemPackages.js"
import { acceptsAdministrator, makeWitnesses, type ServerDetails, type Witnesses } from "./witnesses.js"
import { startInWorkspace } from "./workspace.js"

const daemon = "/usr/sbin/ns-slapd"
const template = "/usr/share/dirsrv/data/template-dse.ldif"

export const ds389Packages: SystemServer = {
  name: "389 Directory Server",
  packages: ["389-ds-base", "libnss3-tools"],
  files: [daemon, template, "/usr/bin/certutil"]
}

/** 389 Directory Server, with the same entries as a default slapd. Anyone may read, and users may change themselves. */
export interface Ds389 extends ServerDetails, Witnesses {}

/** Adds the witnesses to the details of a running 389 Directory Server. */
export const attachDs389 = (openldap: OpenLdap, details: ServerDetails): Ds389 => ({
  ...details,
  ...makeWitnesses(openldap, details, details.ldapsUrl)
})

const seed = `dn: cn=userRoot,cn=ldbm database,cn=plugins,cn=config
objectClass: nsBackendInstance
objectClass: extensibleObject
nsslapd-suffix: ${base}

dn: cn="${base}",cn=mapping tree,cn=config
objectClass: nsMappingTree
objectClass: extensibleObject
cn: ${base}
nsslapd-backend: userRoot
nsslapd-state: backend

${defaultSeed.replace(/^authzTo: .*\n/m, "")}
dn: ${base}
changetype: modify
add: aci
aci: (targetattr!="userPassword")(version 3.0; acl "all read"; allow (read,search,compare) userdn="ldap:///anyone";)
aci: (targetattr="*")(version 3.0; acl "self write"; allow (write) userdn="ldap:///self";)
`

/** The server reads its key and certificates only from an NSS database. */
const importCertificates = async (configDir: string, { caFile, certFile, keyFile }: TlsFiles): Promise<void> => {
  const bundle = join(configDir, "server.p12")
  const pair = ["-in", certFile, "-inkey", keyFile, "-name", "Server-Cert"]
  await runOrThrow("openssl", ["pkcs12", "-export", ...pair, "-passout", "pass:", "-out", bundle])
  await runOrThrow("certutil", ["-d", configDir, "-N", "--empty-password"])
  await runOrThrow("certutil", ["-d", configDir, "-A", "-n", "test-ca", "-t", "CT,,", "-i", caFile])
  await runOrThrow("pk12util", ["-d", configDir, "-i", bundle, "-W", ""])
}

/** Fills in the package's template, as dscreate would, but with every file in the server's own folder. */
const configure = async (configDir: string, { bindDn, dir, ldapsPort, password, port }: ServerDetails) => {
  const folders = {
    config_dir: configDir,
    cert_dir: configDir,
    schema_dir: join(configDir, "schema"),
    inst_dir: dir,
    db_home_dir: join(dir, "db"),
    ...Object.fromEntries(
      ["db", "lock", "tmp", "ldif", "bak", "run", "log"].map((name) => [`${name}_dir`, join(dir, name)])
    )
  }
  const values: Record<string, string> = {
    ...folders,
    fqdn: "localhost",
    ds_user: "root",
    ds_suffix: base,
    rootdn: bindDn,
    ds_passwd: (await runOrThrow("pwdhash", ["-s", "SSHA512", password])).trim(),
    db_lib: "bdb",
    ldapi: join(dir, "ldapi"),
    ldapi_enabled: "off",
    ldapi_autobind: "off",
    ds_port: `${port}
nsslapd-listenhost: ${loopback}
nsslapd-security: on
nsslapd-secureport: ${ldapsPort}
nsslapd-securelistenhost: ${loopback}`
  }
  for (const folder of Object.values(folders)) await mkdir(folder, { recursive: true })
  for (const file of ["certmap.conf", "slapd-collations.conf"]) {
    await copyFile(join("/etc/dirsrv/config", file), join(configDir, file))
  }
  await copyFile("/etc/dirsrv/schema/99user.ldif", join(folders.schema_dir, "99user.ldif"))
  const text = (await readFile(template, "utf8")).replace(/%(\w+)%/g, (whole, name: string) => values[name] ?? whole)
  await writeFile(join(configDir, "dse.ldif"), text)
}

export interface OwnDs389 extends Ds389 {
  readonly details: ServerDetails
  stop(): Promise<void>
}

/** Starts a new instance on free loopback ports, without systemd. Needs root. */
export const startDs389 = async (): Promise<OwnDs389> => {
  requireServer(ds389Packages)
  const [openldap, certificates] = await Promise.all([locateOpenLdap(), certificatesFor()])
  return startInWorkspace("ds389", async ({ dir, launch, remove }) => {
    const tlsFiles = await writeTlsFiles(dir, certificates)
    const details: ServerDetails = {
      ...(await freeEndpoints()),
      base,
      bindDn: "cn=Directory Manager",
      password: "Admin-Secret-1",
      ca: certificates.ca,
      caFile: tlsFiles.caFile,
      dir
    }
    const configDir = join(dir, "slapd-test")
    await configure(configDir, details)
    await importCertificates(configDir, tlsFiles)
    const server = attachDs389(openldap, details)
    await launch({
      command: daemon,
      args: ["-D", configDir, "-i", join(dir, "run/slapd.pid"), "-d", "0"],
      isReady: () => acceptsAdministrator(server)
    })
    await server.ldapmodify(seed)
    return { ...server, details, stop: remove }
  })
}

import { mkdir, readFile, writeFile } from "node:fs/promises"
import { join } from "node:path"
import { certificatesFor, writeTlsFiles } from "./certificates.js"
import { locateOpenLdap } from "./openldapInstall.js"
import { freeEndpoints, loopback } from "./ports.js"
import { runOrThrow } from "./run.js"
import { base, defaultSeed } from "./slapdConfig.js"
import { requireServer, type SystemServer } from "./systemPackages.js"
import { acceptsAdministrator, makeWitnesses, type ServerDetails, type Witnesses } from "./witnesses.js"
import { startInWorkspace } from "./workspace.js"

const java = "/usr/bin/java"
const libraries = "/usr/share/apacheds/lib"
const template = "/etc/apacheds/config.ldif"

// Debian 12's package neither depends on all the libraries that it needs, nor links them all into its folder.
const unlinked = [
  ...["apacheds-interceptors-number", "bcpkix", "bcutil", "caffeine"],
  ...["commons-codec", "commons-collections4", "commons-lang3", "commons-pool2", "commons-text"]
].map((name) => `/usr/share/java/${name}.jar`)

export const apacheDsPackages: SystemServer = {
  name: "ApacheDS",
  packages: [
    "apacheds",
    ...["apache-directory-api", "apache-directory-jdbm", "bcpkix", "caffeine", "mavibot"].map(
      (name) => `lib${name}-java`
    )
  ],
  files: [java, template, `${libraries}/apacheds-jdbm1.jar`, `${libraries}/mavibot.jar`, ...unlinked]
}

/** ApacheDS, with the same entries as a default slapd. It refuses anonymous binds, and only its administrator may write. */
export interface ApacheDs extends ServerDetails, Witnesses {
  stop(): Promise<void>
}

const keyStorePassword = "changeit"

/** The package's configuration, without the servers for Kerberos and HTTP, and with LDAP on loopback. */
const configuration = async ({ port, ldapsPort }: ServerDetails, keyStore: string): Promise<string> =>
  (await readFile(template, "utf8"))
    .split("\n\n")
    .filter((entry) => !/^dn: .*ads-serverId=(?!ldapServer)/m.test(entry))
    .join("\n\n")
    .replaceAll("0.0.0.0", loopback)
    .replace("ads-systemport: 10389", `ads-systemport: ${port}`)
    .replace("ads-systemport: 10636", `ads-systemport: ${ldapsPort}`)
    .replace("ads-dsallowanonymousaccess: TRUE", "ads-dsallowanonymousaccess: FALSE")
    .replace("ads-dsaccesscontrolenabled: FALSE", "ads-dsaccesscontrolenabled: TRUE")
    .replaceAll("ads-partitionsynconwrite: TRUE", "ads-partitionsynconwrite: FALSE")
    .replace(
      /^ads-serverId: ldapServer$/m,
      `$&\nads-keystoreFile: ${keyStore}\nads-certificatePassword: ${keyStorePassword}`
    )

const seed = `dn: ${base}
changetype: modify
add: administrativeRole
administrativeRole: accessControlSpecificArea

dn: cn=everyone reads,${base}
objectClass: subentry
objectClass: accessControlSubentry
cn: everyone reads
subtreeSpecification: {}
prescriptiveACI: { identificationTag "read", precedence 0, authenticationLevel simple, itemOrUserFirst userFirst: {
  userClasses { allUsers }, userPermissions { { protectedItems { entry, allUserAttributeTypesAndValues },
  grantsAndDenials { grantRead, grantBrowse, grantReturnDN, grantFilterMatch, grantCompare } } } } }

dn: cn=nis,ou=schema
changetype: modify
replace: m-disabled
m-disabled: FALSE

${defaultSeed.slice(defaultSeed.indexOf("\n\n") + 2).replace(/^authzTo: .*\n/m, "")}`

/** Starts a new instance on free loopback ports. Java is slow to start, so a file starts one and shares it. */
export const startApacheDs = async (): Promise<ApacheDs> => {
  requireServer(apacheDsPackages)
  const [openldap, certificates] = await Promise.all([locateOpenLdap(), certificatesFor()])
  return startInWorkspace("apacheds", async ({ dir, launch, remove }) => {
    const { caFile, certFile, keyFile } = await writeTlsFiles(dir, certificates)
    const details: ServerDetails = {
      ...(await freeEndpoints()),
      base,
      bindDn: "uid=admin,ou=system",
      password: "secret",
      ca: certificates.ca,
      caFile,
      dir
    }
    const keyStore = join(dir, "server.p12")
    const pair = ["-in", certFile, "-inkey", keyFile]
    await runOrThrow("openssl", [
      "pkcs12",
      "-export",
      ...pair,
      "-passout",
      `pass:${keyStorePassword}`,
      "-out",
      keyStore
    ])
    await mkdir(join(dir, "conf"))
    await writeFile(join(dir, "conf/config.ldif"), await configuration(details, keyStore))
    const server = { ...details, ...makeWitnesses(openldap, details, details.url), stop: remove }
    await launch({
      command: java,
      args: [
        ...["-Xmx256m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", `-Djava.io.tmpdir=${dir}`],
        ...["-Dlog4j.configuration=file:/etc/apacheds/log4j.properties", `-Dapacheds.log.dir=${dir}`],
        ...["-cp", [`${libraries}/*`, ...unlinked].join(":"), "org.apache.directory.server.UberjarMain", dir]
      ],
      isReady: () => acceptsAdministrator(server)
    })
    await server.ldapmodify(seed)
    return server
  })
}

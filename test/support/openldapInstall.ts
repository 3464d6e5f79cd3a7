import { existsSync, readdirSync } from "node:fs"
import { mkdir, readFile, rename } from "node:fs/promises"
import { homedir } from "node:os"
import { delimiter, join } from "node:path"
import { runOrThrow } from "./run.js"
import { makeWorkspace } from "./workspace.js"

/** Where the parts of an OpenLDAP installation are. */
export interface OpenLdap {
  readonly slapd: string
  readonly toolDir: string
  readonly schemaDir: string
  /** Undefined where every backend and overlay is built in. */
  readonly moduleDir: string | undefined
  /** What its programs need in their environment. */
  readonly env: Readonly<Record<string, string>>
}

export interface SearchPlaces {
  /** The file system root under which an installed OpenLDAP is looked for. */
  readonly root?: string
  /** The PATH on which apt-get is looked for. */
  readonly path?: string
  readonly cacheDir?: string
}

const debian = ["usr/sbin/slapd", "usr/bin", "etc/ldap/schema", "usr/lib/ldap"] as const
const fedora = ["usr/sbin/slapd", "usr/bin", "etc/openldap/schema", "usr/lib64/openldap"] as const
const homebrew = (prefix: string) =>
  [
    `${prefix}/opt/openldap/libexec/slapd`,
    `${prefix}/opt/openldap/bin`,
    `${prefix}/etc/openldap/schema`,
    `${prefix}/opt/openldap/libexec/openldap`
  ] as const
const layouts = [debian, fedora, ...["opt/homebrew", "usr/local", "home/linuxbrew/.linuxbrew"].map(homebrew)]

const inLayout = (root: string, layout: ReadonlyArray<string>): OpenLdap | undefined => {
  const [slapd, toolDir, schemaDir, moduleDir] = layout.map((path) => join(root, path))
  if (![slapd, join(toolDir, "ldapsearch"), join(schemaDir, "core.schema")].every(existsSync)) return undefined
  return { slapd, toolDir, schemaDir, moduleDir: existsSync(moduleDir) ? moduleDir : undefined, env: {} }
}

const installed = (root: string): OpenLdap | undefined => {
  // Ubuntu's AppArmor profile keeps the system's slapd to the system's folders, so it cannot serve from a temporary one.
  if (existsSync(join(root, "etc/apparmor.d/usr.sbin.slapd"))) return undefined
  return layouts.map((layout) => inLayout(root, layout)).find((found) => found !== undefined)
}

const unpacked = (root: string): OpenLdap | undefined => {
  const found = inLayout(root, debian)
  if (found === undefined) return undefined
  const libraries = ["usr/lib", "lib"]
    .map((path) => join(root, path))
    .filter(existsSync)
    .flatMap((dir) => readdirSync(dir).flatMap((name) => (name.includes("-linux-") ? [join(dir, name)] : [])))
  return { ...found, env: { LD_LIBRARY_PATH: libraries.join(delimiter), SASL_PATH: join(libraries[0], "sasl2") } }
}

/** Each caller unpacks by itself and renames the result into place, so no one ever sees half an installation. */
const unpack = async (aptGet: string, cacheDir: string, target: string): Promise<void> => {
  await mkdir(cacheDir, { recursive: true })
  const { dir, remove } = makeWorkspace("unpack", cacheDir)
  try {
    for (const folder of ["lists/partial", "cache/archives/partial"])
      await mkdir(join(dir, folder), { recursive: true })
    const privateState = ["-q", "-o", `Dir::State::Lists=${dir}/lists`, "-o", `Dir::Cache=${dir}/cache`]
    const apt = (...args: Array<string>) =>
      runOrThrow(aptGet, [...privateState, ...args], { cwd: dir, env: { LC_ALL: "C" } })
    // One broken third-party source fails the update, yet leaves the lists that matter.
    const updateFailure = await apt("update").then(
      () => undefined,
      (error: unknown) => error
    )
    const wanted = ["slapd", "ldap-utils", "libsasl2-modules"]
    const plan = await apt("install", "--simulate", "--no-install-recommends", ...wanted).catch((error: unknown) => {
      throw updateFailure ?? error
    })
    // The C library has to stay the one that the system's loader belongs to.
    const missingLibraries = [...plan.matchAll(/^Inst (lib(?!c6|c-)\S+)/gm)].map((match) => match[1])
    await apt("download", ...new Set([...wanted, ...missingLibraries]))
    for (const file of readdirSync(dir).filter((name) => name.endsWith(".deb"))) {
      await runOrThrow("dpkg-deb", ["--extract", file, "root"], { cwd: dir })
    }
    await rename(join(dir, "root"), target).catch((error: unknown) => {
      if (unpacked(target) === undefined) throw error
    })
  } finally {
    await remove()
  }
}

const systemName = async (): Promise<string> => {
  const release = await readFile("/etc/os-release", "utf8")
  const fields = [...release.matchAll(/^(?:ID|VERSION_CODENAME)="?([\w.-]+)/gm)].map((match) => match[1])
  return [...fields, process.arch].join("-")
}

const advice =
  "install it with `apt-get install slapd ldap-utils libsasl2-modules`, " +
  "`dnf install openldap-servers openldap-clients cyrus-sasl-plain cyrus-sasl-scram` or `brew install openldap`"

/** Finds the installed OpenLDAP, or else unpacks one with apt into the user's cache, which needs no root. */
export const locateOpenLdap = async ({
  cacheDir = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "effect-ldap"),
  path = process.env.PATH ?? "",
  root = "/"
}: SearchPlaces = {}): Promise<OpenLdap> => {
  const system = installed(root)
  if (system !== undefined) return system
  const aptGet = path
    .split(delimiter)
    .map((dir) => join(dir, "apt-get"))
    .find(existsSync)
  if (aptGet === undefined) throw new Error(`OpenLDAP's slapd was not found: ${advice}.`)
  const target = join(cacheDir, `openldap-${await systemName()}`)
  if (!existsSync(target)) {
    await unpack(aptGet, cacheDir, target).catch((cause: unknown) => {
      throw new Error(`OpenLDAP's slapd was not found and apt could not fetch it: ${advice}.`, { cause })
    })
  }
  const cached = unpacked(target)
  if (cached === undefined) throw new Error(`The OpenLDAP in ${target} is incomplete: remove that folder.`)
  return cached
}

import { existsSync, readdirSync, rmSync } from "node:fs"
import { join } from "node:path"
import { run, runOrThrow } from "./run.js"

/** A server that has to be installed system-wide and run as root. */
export interface SystemServer {
  readonly name: string
  readonly packages: ReadonlyArray<string>
  /** All present once it is installed. */
  readonly files: ReadonlyArray<string>
}

const isInstalled = ({ files }: SystemServer): boolean => files.every(existsSync)

const requireRoot = ({ name }: SystemServer): void => {
  if (process.getuid?.() !== 0) throw new Error(`${name} needs root: run this with sudo, or in a container.`)
}

const missing = ({ name, packages }: SystemServer): Error =>
  new Error(`${name} was not found: install it with \`apt-get install ${packages.join(" ")}\`.`)

/** Throws one line that says what to do, unless the server can be run. */
export const requireServer = (server: SystemServer): void => {
  requireRoot(server)
  if (!isInstalled(server)) throw missing(server)
}

// Debian's packages ask this program before they start a service, and 101 means no.
const policyFile = "/usr/sbin/policy-rc.d"
const forbidden = 101

// A shell holds the temporary policy, so that it is lifted even if this process is interrupted.
const installScript = `
if [ ! -e ${policyFile} ]; then
  trap 'rm -f ${policyFile}' EXIT
  trap 'exit 1' INT TERM HUP PIPE
  printf '#!/bin/sh\\nexit ${forbidden}\\n' > ${policyFile} && chmod 755 ${policyFile} || exit 1
fi
apt-get -q update
apt-get -q -y -o DPkg::Lock::Timeout=300 --no-install-recommends --no-remove install "$@"
`

const bootLinks = (): Array<string> => {
  const dir = "/etc/systemd/system/multi-user.target.wants"
  return existsSync(dir) ? readdirSync(dir).map((name) => join(dir, name)) : []
}

/** Installs those that are missing with apt-get. None of their services starts, now or at the next boot. */
export const installServers = async (servers: ReadonlyArray<SystemServer>): Promise<void> => {
  servers.forEach(requireRoot)
  const absent = servers.filter((server) => !isInstalled(server))
  if (absent.length === 0) return
  const policyStartsServices = existsSync(policyFile) && (await run(policyFile, ["smbd", "start"])).code !== forbidden
  if (!existsSync("/usr/bin/apt-get") || policyStartsServices) throw missing(absent[0])
  const packages = absent.flatMap((server) => server.packages)
  console.log(`Installing ${packages.join(", ")} with apt-get`)
  const enabledBefore = new Set(bootLinks())
  try {
    await runOrThrow("/bin/sh", ["-c", installScript, "install", ...packages], {
      env: { DEBIAN_FRONTEND: "noninteractive", NEEDRESTART_SUSPEND: "1" }
    })
  } finally {
    for (const link of bootLinks()) if (!enabledBefore.has(link)) rmSync(link)
  }
}

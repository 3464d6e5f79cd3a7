import { readFile } from "node:fs/promises"
import type { Slapd } from "../../test/support/slapd.js"
import { auditLogOf } from "../../test/support/slapdConfig.js"
import { State } from "./ledger.js"

/** In the order in which an entry goes through them. */
const writes = { add: State.added, modify: State.modified, delete: State.absent }

// Writes that came by replication have conn=-1.
const clientWrite = /^# (add|modify|delete) .* conn=\d+\ndn: cn=(\d+),/gm

/** Where the client's own writes took each entry, by the servers' audit logs, whatever replication did after. */
export const writtenByClient = async (servers: ReadonlyArray<Slapd>): Promise<Map<number, State>> => {
  const logs = await Promise.all(servers.map(({ dir }) => readFile(auditLogOf(dir), "utf8").catch(() => "")))
  const records = [...logs.join("\n").matchAll(clientWrite)]
  return new Map(
    Object.entries(writes).flatMap(([write, state]) =>
      records.filter(([, kind]) => kind === write).map(([, , number]) => [Number(number), state] as const)
    )
  )
}

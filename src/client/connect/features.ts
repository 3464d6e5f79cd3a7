import { resultTable } from "../../errors/resultTable.js"
import * as Entry from "../../model/Entry.js"
import { present } from "../../model/Filter.js"
import { Oid } from "../../model/oids.js"
import * as Requests from "../../protocol/requests.js"
import type { Settings } from "../settings.js"
import { probe, type ServerSession } from "./ask.js"
import { refusesReuse } from "./bindResult.js"
import type { Identity } from "./identity.js"

export const readRootDse = (attributes: ReadonlyArray<string>): Requests.RequestMessage =>
  Requests.search({
    base: "",
    scope: "base",
    derefAliases: "never",
    sizeLimit: 0,
    timeLimitSeconds: 0,
    typesOnly: false,
    filter: present("objectClass"),
    attributes
  })

const readFeatures = readRootDse(["supportedControl", "supportedExtension", "namingContexts"])

/** No server knows it. It lies in the arc that RFC 5612 keeps for examples. */
const unknownControl = { oid: "1.3.6.1.4.1.32473.1", critical: true, value: undefined }

/** What one server can do, learned once from its root DSE or its answers. What is undefined is not known yet. */
export class ServerFeatures {
  /** Whether it has ever answered, after which a hang-up is no sign of the wrong scheme. */
  hasAnswered = false
  /** Set when it has hung up on a search or a bind that came with no name. */
  hangsUpOn: "anonymousSearch" | "anonymousBind" | undefined
  /** Whether it can take a filter that holds `~=`. */
  approx: boolean | undefined
  /** Whether it answers "who am I". */
  whoAmI: boolean | undefined
  /** Whether one connection may bind again. */
  rebind: boolean | undefined
  /** The largest page that it allows each identity, where it has refused ours. 0 is no paging. */
  readonly pageSizes = new WeakMap<Identity, number>()

  private rootDse: Entry.Entry | undefined
  private passwordPolicy: Promise<boolean> | undefined
  private contexts: Promise<ReadonlyArray<string>> | undefined
  private readonly patience: number

  constructor(private readonly settings: Settings) {
    this.rebind = settings.reuseLoginConnections
    this.patience = Math.min(2000, settings.connectTimeout / 4, settings.timeout / 4)
  }

  /** Whether its root DSE lists a control or an extended operation. Undefined while that has not been read. */
  lists(oid: string): boolean | undefined {
    const { rootDse } = this
    return (
      rootDse && ["supportedControl", "supportedExtension"].some((list) => Entry.values(rootDse, list).includes(oid))
    )
  }

  /** Whether to send the password policy control, on which ldapjs 3 hangs up or dies. */
  async bearsPasswordPolicy(at: ServerSession): Promise<boolean> {
    return this.settings.passwordPolicy ?? (this.passwordPolicy ??= this.learnPasswordPolicy(at))
  }

  /** Empty if it does not tell. */
  namingContexts(at: ServerSession): Promise<ReadonlyArray<string>> {
    return (this.contexts ??= probe(at, readFeatures, [], this.patience).then(({ entry }) =>
      entry ? Entry.values(entry, "namingContexts") : []
    ))
  }

  /** On a connection that has bound once. Some second-factor proxies allow no more, and this costs no password a try. */
  async learnRebind(at: ServerSession): Promise<void> {
    const { result } = await probe(at, Requests.simpleBind("", ""), [], this.patience)
    this.rebind = result !== undefined && !refusesReuse(result)
  }

  private async learnPasswordPolicy(at: ServerSession): Promise<boolean> {
    const { entry, result } = await probe(at, readFeatures, [], this.patience)
    this.rootDse = entry
    if (this.lists(Oid.passwordPolicy)) return true
    // The root DSE may be hidden, or a proxy's. A server that refuses an unknown critical control can read any control.
    const test = result && (await probe(at, readRootDse(["1.1"]), [unknownControl], this.patience))
    if (test?.result) return test.result.code === resultTable.UnavailableCriticalExtension.code
    // That may have been an outage, and is not remembered unless this connection comes to life.
    const { session } = at
    const { heardAt } = session
    const forget = (): void => void (session.heardAt === heardAt && (this.passwordPolicy = undefined))
    if (session.fault) forget()
    else void session.closed.then(forget)
    // Without the control an account that must change its password would pass, so in doubt it is sent.
    return true
  }
}

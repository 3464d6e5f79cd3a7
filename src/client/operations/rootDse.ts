import * as Effect from "effect/Effect"
import { TLSSocket } from "node:tls"
import { OperationTimeout } from "../../errors/transport.js"
import { InsufficientAccessRights } from "../../errors/results.js"
import * as Entry from "../../model/Entry.js"
import type { SearchError, SendError } from "../../services/errors.js"
import type { RootDse, ServerInfo } from "../../services/requests.js"
import { onLiveClock } from "../liveClock.js"
import type { Link } from "../pool/connection.js"
import { retrying } from "./retry.js"
import type { Route } from "../route.js"
import { search } from "./search.js"

const oidLists = ["supportedControl", "supportedExtension", "supportedFeatures", "supportedCapabilities"]

// Named one by one as well, for servers that do not know `+`.
const attributes = [
  "*",
  "+",
  ...oidLists,
  "namingContexts",
  "subschemaSubentry",
  "supportedSASLMechanisms",
  "supportedLDAPVersion"
]

const toRootDse = (entry: Entry.Entry): RootDse => ({
  entry,
  namingContexts: Entry.values(entry, "namingContexts"),
  subschemaSubentry: Entry.values(entry, "subschemaSubentry")[0],
  supports: (oid) => oidLists.some((list) => Entry.values(entry, list).includes(oid)),
  supportsMechanism: (name) => Entry.values(entry, "supportedSASLMechanisms").includes(name.toUpperCase()),
  supportsVersion: (version) => Entry.values(entry, "supportedLDAPVersion").includes(String(version))
})

export const rootDse = (route: Route): Effect.Effect<RootDse, SearchError> =>
  Effect.flatMap(search(route, { base: "", scope: "base", attributes }), ({ entries: [entry] }) =>
    entry
      ? Effect.succeed(toRootDse(entry))
      : new InsufficientAccessRights({ operation: "search" }, "the root DSE is hidden from the bound identity")
  )

const describeLink = ({ endpoint, session: { socket } }: Link): ServerInfo => ({
  url: endpoint.url,
  tls:
    socket instanceof TLSSocket
      ? {
          protocol: socket.getProtocol() ?? "",
          cipher: socket.getCipher()?.name,
          peerCertificate: socket.getPeerCertificate()
        }
      : undefined
})

export const server = ({ settings, pool }: Route): Effect.Effect<ServerInfo, SendError> => {
  const { timeout } = settings
  const once = Effect.async<ServerInfo, SendError>((resume) => {
    const claim = {
      lease: "none" as const,
      prefer: "writer" as const,
      isOver: false,
      grant: (link: Link): void => {
        resume(Effect.succeed(describeLink(link)))
        pool.release(link, claim)
      },
      refuse: resume
    }
    pool.acquire(claim)
    return Effect.sync(() => (claim.isOver = true))
  })
  return retrying(settings, { since: performance.now(), options: { timeout } }, once).pipe(
    Effect.timeoutFail({
      duration: timeout,
      onTimeout: () => new OperationTimeout({ operation: "bind", millis: timeout, waitingFor: "connection" })
    }),
    onLiveClock
  )
}

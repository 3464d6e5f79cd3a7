import { createServer, type Socket } from "node:net"
import * as Messages from "./messages.js"
import { closeServer, listenOnFreePort, loopback } from "./ports.js"
import { hangUp } from "./relayLane.js"
import { type DecodedRequest, decodeRequests, isFeatureProbe } from "./requests.js"

export * from "./messages.js"

export interface ScriptedRequest extends DecodedRequest {
  /** Which connection it came by, from 0. */
  readonly connection: number
}

/** Answers to one request. They may be sent at any later time, or never. */
export interface Reply {
  entry(dn: string, attributes?: Messages.Attributes, controls?: ReadonlyArray<Messages.Control>): void
  reference(...urls: ReadonlyArray<string>): void
  /** The final response that fits the request; success by default. */
  result(result?: Messages.Result): void
  /** Ends a page with success and a paging control. An empty cookie marks the last page. */
  page(cookie?: Messages.Bytes, estimate?: number): void
  extended(response?: Messages.Result & Messages.Extension): void
  intermediate(response?: Messages.Extension): void
  raw(bytes: Uint8Array): void
  close(how?: "FIN" | "RST"): void
}

/** A bind that is unanswered when the handler returns, or its promise resolves, succeeds. */
export type Handler = (request: ScriptedRequest, reply: Reply) => unknown

export interface Scripted {
  readonly url: string
  readonly port: number
  /** Every request so far, in order of arrival. */
  readonly requests: ReadonlyArray<ScriptedRequest>
  readonly accepted: number
  readonly open: number
  /** Rejects if the handler ever threw or a client sent a malformed request. */
  stop(): Promise<void>
}

export interface ScriptedOptions {
  /** Gives the client's feature probe to the handler too. By default it is answered as OpenLDAP would, and not listed. */
  readonly scriptsProbe?: boolean
}

const answerProbe: Handler = (_, reply) => {
  reply.entry("", { supportedControl: [Messages.pagingOid, "1.3.6.1.4.1.42.2.27.8.5.1"] })
  reply.result()
}

const tlsHandshake = 0x16

const serve = async (socket: Socket, request: ScriptedRequest, handler: Handler): Promise<void> => {
  const { id, operation } = request
  let answered = false
  const raw = (bytes: Uint8Array): void => {
    answered = true
    if (socket.writable) socket.write(bytes)
  }
  const reply: Reply = {
    entry: (dn, attributes, controls) => raw(Messages.entryMessage(id, dn, attributes, controls)),
    reference: (...urls) => raw(Messages.referenceMessage(id, urls)),
    result: (result) => {
      if (operation !== "unbind" && operation !== "abandon") raw(Messages.resultMessage(id, operation, result))
    },
    page: (cookie, estimate) => reply.result({ controls: [Messages.pagingControl(cookie, estimate)] }),
    extended: (response) => raw(Messages.extendedMessage(id, response)),
    intermediate: (response) => raw(Messages.intermediateMessage(id, response)),
    raw,
    close: (how = "FIN") => {
      answered = true
      hangUp(socket, how)
    }
  }
  await handler(request, reply)
  if (operation === "bind" && !answered) reply.result()
  if (operation === "unbind") socket.end()
}

/** A loopback LDAP server that says what the handler tells it to, for what no real server can be made to do. */
export const startScripted = async (handler: Handler, { scriptsProbe }: ScriptedOptions = {}): Promise<Scripted> => {
  const requests: Array<ScriptedRequest> = []
  const sockets = new Set<Socket>()
  const failures: Array<unknown> = []
  let accepted = 0

  const server = createServer({ noDelay: true }, (socket) => {
    const connection = accepted++
    let pending = Buffer.alloc(0)
    const fail = (error: unknown): void => {
      failures.push(error)
      socket.destroy()
    }
    sockets.add(socket)
    socket.on("close", () => sockets.delete(socket))
    // Clients are free to reset.
    socket.on("error", () => {})
    socket.on("data", (chunk) => {
      pending = Buffer.concat([pending, chunk])
      // After a StartTLS that the script accepted comes a handshake, which goes unanswered.
      if (pending[0] === tlsHandshake) return
      try {
        for (const decoded of decodeRequests(pending)) {
          pending = pending.subarray(decoded.bytes.length)
          const request = { ...decoded, connection }
          const isScripted = scriptsProbe || !isFeatureProbe(request)
          if (isScripted) requests.push(request)
          serve(socket, request, isScripted ? handler : answerProbe).catch(fail)
        }
      } catch (error) {
        fail(error)
      }
    })
  })
  const port = await listenOnFreePort(server)

  return {
    url: `ldap://${loopback}:${port}`,
    port,
    requests,
    get accepted() {
      return accepted
    },
    get open() {
      return sockets.size
    },
    stop: async () => {
      sockets.forEach((socket) => socket.destroy())
      await closeServer(server)
      if (failures.length > 0) throw failures[0]
    }
  }
}

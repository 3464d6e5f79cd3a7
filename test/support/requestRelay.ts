import { Effect } from "effect"
import { connect, createServer, type Socket } from "node:net"
import { closeServer, listenOnFreePort, loopback } from "./ports.js"
import { type DecodedRequest, decodeRequests, isFeatureProbe } from "./requests.js"

export interface RelayedRequest extends DecodedRequest {
  /** Which connection it came by, from 0. */
  readonly connection: number
}

export interface Passage {
  /** Sends the request on. If it is never called, the request is swallowed. */
  pass(): void
  /** Closes the client's side. What has been passed still reaches the server. */
  hangUp(): void
}

/** A relay for clear text that decides request by request. It lasts as long as the scope. */
export const scopedRequestRelay = (targetPort: number) =>
  Effect.acquireRelease(
    Effect.promise(async () => {
      const sockets = new Set<Socket>()
      const server = createServer({ noDelay: true }, (client) => {
        const connection = relay.accepted++
        const upstream = connect({ port: targetPort, host: loopback, noDelay: true })
        for (const socket of [client, upstream]) sockets.add(socket.on("error", () => {}))
        upstream.on("data", (chunk) => client.writable && client.write(chunk)).on("close", () => client.destroy())
        let pending = Buffer.alloc(0)
        client.on("data", (chunk) => {
          pending = Buffer.concat([pending, chunk])
          for (const decoded of decodeRequests(pending)) {
            pending = pending.subarray(decoded.bytes.length)
            const request = { ...decoded, connection }
            const passage = { pass: () => void upstream.write(request.bytes), hangUp: () => void client.destroy() }
            if (!isFeatureProbe(request)) relay.requests.push(request)
            relay.decide(request, passage)
          }
        })
      })
      const port = await listenOnFreePort(server)
      const relay = {
        url: `ldap://${loopback}:${port}`,
        accepted: 0,
        requests: [] as Array<RelayedRequest>,
        /** Replace it to change what happens to the next requests. */
        decide: (_: RelayedRequest, { pass }: Passage): unknown => pass(),
        sent: (operation: DecodedRequest["operation"]) =>
          relay.requests.filter((request) => request.operation === operation),
        stop: () => (sockets.forEach((socket) => socket.destroy()), closeServer(server))
      }
      return relay
    }),
    (relay) => Effect.promise(relay.stop)
  )

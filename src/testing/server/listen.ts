import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type AddressInfo, createServer, type Server, type Socket } from "node:net"
import { describeCause } from "../../errors/attempt.js"
import { ConnectionFailed } from "../../errors/transport.js"

const host = "127.0.0.1"

/** How long a client has to notice the end of its connection. One that has stopped reading never does. */
const graceMillis = 500

interface Listener {
  /** Such as `127.0.0.1:40123`. */
  readonly address: string
  readonly cutConnections: Effect.Effect<void>
}

/** Ends when the client has closed its side too, so that its next request does not race with the news. */
const cut = (socket: Socket): Promise<void> =>
  new Promise((resolve) => {
    const timer = setTimeout(() => socket.destroy(), graceMillis)
    socket.once("close", () => resolve(clearTimeout(timer))).end()
  })

/** Listens on a free loopback port for as long as the scope lasts. */
export const listen = (serve: (socket: Socket) => void): Effect.Effect<Listener, ConnectionFailed, Scope.Scope> =>
  Effect.gen(function* () {
    const sockets = new Set<Socket>()
    const accept = (socket: Socket): void => {
      sockets.add(socket)
      socket.on("error", () => socket.destroy()).on("close", () => sockets.delete(socket))
      serve(socket)
    }
    const open = Effect.async<Server, ConnectionFailed>((resume) => {
      const server = createServer({ noDelay: true }, accept)
      server.on("error", (cause) => {
        const reason = `the test directory could not listen (${describeCause(cause)})`
        resume(new ConnectionFailed({ url: `ldap://${host}`, reason, cause, transient: false }))
      })
      server.listen({ host, port: 0, exclusive: true }, () => resume(Effect.succeed(server)))
    })
    const server = yield* Effect.acquireRelease(open, (server) =>
      Effect.async<void>((resume) => {
        server.close(() => resume(Effect.void))
        for (const socket of sockets) socket.destroy()
      })
    )
    return {
      address: `${host}:${(server.address() as AddressInfo).port}`,
      cutConnections: Effect.asVoid(Effect.promise(() => Promise.all([...sockets].map(cut))))
    }
  })

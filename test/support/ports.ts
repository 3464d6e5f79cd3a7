import { randomInt } from "node:crypto"
import { once } from "node:events"
import { createServer, type Server } from "node:net"

export const loopback = "127.0.0.1"

/** Starts listening; false if the address is taken. */
export const tryListen = async (server: Server, port: number, host = loopback): Promise<boolean> => {
  try {
    await once(server.listen(port, host), "listening")
    return true
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EADDRINUSE") return false
    throw error
  }
}

/** Listens below the range the kernel hands out, so that no outgoing socket takes the port while its server is down. */
export const listenOnFreePort = async (server: Server): Promise<number> => {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(12_000, 32_000)
    if (await tryListen(server, port)) return port
  }
  throw new Error("Found no free loopback port.")
}

/** Resolves once the server has stopped listening and its connections have ended. */
export const closeServer = (server: Server): Promise<void> => new Promise((resolve) => server.close(() => resolve()))

/** A loopback port on which nothing listens just now. */
export const freePort = async (): Promise<number> => {
  const server = createServer()
  const port = await listenOnFreePort(server)
  await closeServer(server)
  return port
}

export interface Endpoints {
  readonly url: string
  readonly ldapsUrl: string
  readonly port: number
  readonly ldapsPort: number
}

/** Where a new server can listen: on `wantedPort` if given, and otherwise on free loopback ports. */
export const freeEndpoints = async (wantedPort?: number): Promise<Endpoints> => {
  const port = wantedPort ?? (await freePort())
  const ldapsPort = await freePort()
  return { port, ldapsPort, url: `ldap://${loopback}:${port}`, ldapsUrl: `ldaps://${loopback}:${ldapsPort}` }
}

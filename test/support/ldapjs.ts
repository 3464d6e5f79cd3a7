import type { Socket } from "node:net"
import { fileURLToPath } from "node:url"
import { createLdapjsServer } from "./ldapjsServer.js"
import { closeServer, freePort, listenOnFreePort, loopback } from "./ports.js"
import { startInWorkspace } from "./workspace.js"

/** A real ldapjs 3 server in this process. `errors` are those that would have ended one with no listener. */
export const startLdapjs = async () => {
  const requests: Array<string> = []
  const errors: Array<Error> = []
  const sockets = new Set<Socket>()
  const ldapjs = createLdapjsServer((request) => requests.push(request))
  ldapjs.on("error", (error: NodeJS.ErrnoException) => error.code === "EADDRINUSE" || errors.push(error))
  ldapjs.server.on("connection", (socket: Socket) => sockets.add(socket))
  const url = `ldap://${loopback}:${await listenOnFreePort(ldapjs.server)}`
  const cut = (): void => sockets.forEach((socket) => socket.destroy())
  return { url, requests, errors, cut, stop: () => (cut(), closeServer(ldapjs.server)) }
}

/** The same in a process of its own, with no `error` listener, so that a request which it cannot parse ends it. */
export const startLdapjsProcess = () =>
  startInWorkspace("ldapjs", async (workspace) => {
    const port = await freePort()
    const program = fileURLToPath(new URL("ldapjsServer.ts", import.meta.url))
    await workspace.launch({
      command: process.execPath,
      args: [
        fileURLToPath(new URL("../../node_modules/tsx/dist/cli.mjs", import.meta.url)),
        program,
        `${port}`,
        loopback
      ],
      isReady: async () => workspace.log().includes("listening")
    })
    return { url: `ldap://${loopback}:${port}`, isAlive: () => workspace.pid !== undefined, stop: workspace.remove }
  })

import { subscribe } from "node:diagnostics_channel"
import type { Socket } from "node:net"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"

setFlagsFromString("--expose-gc")
const collectGarbage: () => void = runInNewContext("gc")

/** The heap and the buffers that it holds, after garbage collection. */
export const liveBytes = (): number => {
  // Buffers that one collection finds dead are freed by the next.
  for (let pass = 0; pass < 2; pass++) collectGarbage()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

/** Counts this process's sockets to the ports as Node sees them, not as the client reports them. */
export const watchSockets = (ports: ReadonlyArray<number>) => {
  const sockets = new Set<Socket>()
  let opened = 0
  subscribe("net.client.socket", (message) => {
    const { socket } = message as { socket: Socket }
    socket.once("connect", () => {
      if (!ports.includes(socket.remotePort ?? 0)) return
      opened++
      sockets.add(socket.once("close", () => sockets.delete(socket)))
    })
  })
  return { opened: () => opened, open: () => [...sockets].filter(({ destroyed }) => !destroyed).length }
}

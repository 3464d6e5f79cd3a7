import { expect, it } from "@effect/vitest"
import { once } from "node:events"
import { connect, createServer, type Socket } from "node:net"
import { PacketReader, toPackets } from "../../src/protocol/packets.js"
import { readInPlace } from "../../src/protocol/reading.js"
import { closeServer, listenOnFreePort, loopback } from "../support/ports.js"
import { waitUntil } from "../support/waitUntil.js"

const sent = Buffer.from(Array.from({ length: 300_000 }, (_, at) => at % 251))

it("keeps what a server sends before anyone listens, and gives all bytes in order", async () => {
  const server = createServer((peer) => peer.end(sent))
  const port = await listenOnFreePort(server)
  const socket: Socket = connect({ host: loopback, port, onread: readInPlace(() => socket) })
  await waitUntil(() => socket.readableLength > 0)
  const chunks: Array<Buffer> = []
  await once(
    socket.on("data", (chunk) => chunks.push(Buffer.from(chunk))),
    "close"
  )
  await closeServer(server)
  expect(Buffer.concat(chunks).equals(sent)).toBe(true)
})

it.each([1, 7, 1000, 65_536])("reads sealed packets from one buffer of %i bytes that is used again", (size) => {
  const same = (bytes: Uint8Array) => bytes
  const layer = { maxWrapInput: 300, maxTokenSize: 300, wrap: same, unwrap: same }
  const clear: Array<Buffer> = []
  const reader = new PacketReader(layer, { isEmpty: true, push: (chunk) => clear.push(Buffer.from(chunk)) })
  const [packets, buffer] = [toPackets(layer, sent.subarray(0, 70_000)), Buffer.alloc(size)]
  for (let at = 0; at < packets.length; at += size) reader.push(buffer.subarray(0, packets.copy(buffer, 0, at)))
  expect(Buffer.concat(clear).equals(sent.subarray(0, 70_000))).toBe(true)
})

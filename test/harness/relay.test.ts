import { describe, expect, it } from "@effect/vitest"
import { randomBytes } from "node:crypto"
import { once } from "node:events"
import { connect, createServer } from "node:net"
import { onTestFinished } from "vitest"
import { listenOnFreePort, loopback } from "../support/ports.js"
import { type RelayOptions, startRelay } from "../support/relay.js"
import { waitUntil } from "../support/waitUntil.js"

const relayToEcho = async (options?: RelayOptions) => {
  const echo = createServer((socket) => socket.on("error", () => {}).pipe(socket))
  const relay = await startRelay(await listenOnFreePort(echo), options)
  onTestFinished(async () => {
    await relay.stop()
    await once(echo.close(), "close")
  })
  const dial = async () => {
    const before = relay.accepted
    const socket = connect(relay.port, loopback)
    const chunks: Array<Buffer> = []
    const ending = new Promise<unknown>((resolve) => {
      socket.on("end", () => resolve("FIN")).on("error", (error: NodeJS.ErrnoException) => resolve(error.code))
    })
    socket.on("data", (chunk) => chunks.push(chunk))
    onTestFinished(() => void socket.destroy())
    await once(socket, "connect")
    await waitUntil(() => relay.accepted > before)
    return { socket, ending, received: () => Buffer.concat(chunks) }
  }
  return { relay, dial }
}

describe("the relay", () => {
  it("keeps order under a delay, and passes the end after the data", async () => {
    const { dial, relay } = await relayToEcho({ delay: 20, record: true })
    const { ending, received, socket } = await dial()
    const payload = randomBytes(2_000_000)
    const start = performance.now()
    socket.end(payload)
    expect(await ending).toBe("FIN")
    expect(performance.now() - start).toBeGreaterThanOrEqual(40)
    expect(received().equals(payload)).toBe(true)
    expect(relay.recorded("toServer").equals(payload)).toBe(true)
    expect(relay).toMatchObject({ accepted: 1, open: 0, peakOpen: 1, bytesToClient: payload.length })
  })

  it.each([
    ["FIN", "FIN"],
    ["RST", "ECONNRESET"]
  ] as const)("cuts by %s", async (how, seen) => {
    const { dial, relay } = await relayToEcho()
    const { ending } = await dial()
    relay.cut(how)
    expect(await ending).toBe(seen)
    expect(relay.open).toBe(0)
  })

  it("cuts after an exact number of bytes, once", async () => {
    const { dial, relay } = await relayToEcho()
    relay.cutAfter({ direction: "toClient", bytes: 3 })
    for (const expected of ["abc", "abcdef"]) {
      const { ending, received, socket } = await dial()
      socket.end("abcdef")
      await ending
      expect(received().toString()).toBe(expected)
    }
  })

  it("cuts only the connection that the plan names", async () => {
    const { dial, relay } = await relayToEcho()
    relay.cutAfter({ direction: "toClient", bytes: 3, connection: 1 })
    for (const expected of ["abcdef", "abc"]) {
      const { ending, received, socket } = await dial()
      socket.end("abcdef")
      await ending
      expect(received().toString()).toBe(expected)
    }
  })

  it("holds one direction back until it resumes, and injects past it", async () => {
    const { dial, relay } = await relayToEcho()
    const { ending, received, socket } = await dial()
    relay.stall("toClient")
    socket.write("held")
    await waitUntil(() => relay.bytesToServer === 4)
    relay.inject(Buffer.from("first "))
    await waitUntil(() => received().length > 0)
    expect(relay.bytesToClient).toBe(0)
    socket.end()
    relay.resume()
    await ending
    expect(received().toString()).toBe("first held")
  })

  it("refuses new connections while old ones go on", async () => {
    const { dial, relay } = await relayToEcho()
    const old = await dial()
    relay.refuse()
    await expect(dial()).rejects.toMatchObject({ code: "ECONNREFUSED" })
    old.socket.write("x")
    await waitUntil(() => old.received().length === 1)
    await relay.accept()
    await dial()
    expect(relay).toMatchObject({ accepted: 2, open: 2 })
  })

  it("passes no more than the buffers hold to a client that does not read", async () => {
    const { dial, relay } = await relayToEcho()
    const { ending, socket } = await dial()
    const size = 64 * 1024 * 1024
    socket.pause().end(Buffer.alloc(size))
    const samples: Array<number> = []
    await waitUntil(() => samples.unshift(relay.bytesToClient) > 20 && samples[0] > 0 && samples[0] === samples[20])
    expect(relay.bytesToClient).toBeLessThan(size / 2)
    socket.resume()
    await ending
    expect(relay.bytesToClient).toBe(size)
  })
})

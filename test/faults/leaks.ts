import { expect, it } from "@effect/vitest"
import { Effect, type Scope } from "effect"
import { subscribe, unsubscribe } from "node:diagnostics_channel"
import type { Socket } from "node:net"
import { scopedRelay } from "../support/directory.js"

/** Fails the scope if a timer set in it, even an unreferenced one, is still waiting when it closes. */
export const noTimerLeft = Effect.acquireRelease(
  Effect.sync(() => {
    const real = { setTimeout, setInterval, clearTimeout, clearInterval }
    const waiting = new Map<unknown, string>()
    const start =
      (name: "setTimeout" | "setInterval") =>
      (callback: (...args: Array<unknown>) => void, delay = 0, ...args: Array<unknown>) => {
        const timer = real[name](() => {
          if (name === "setTimeout") waiting.delete(timer)
          callback(...args)
        }, delay)
        // Effect's scheduler yields by a timer of no length.
        if (delay > 0) waiting.set(timer, `${name}(${callback}, ${delay})`)
        return timer
      }
    const clear = (timer: NodeJS.Timeout) => {
      waiting.delete(timer)
      real.clearTimeout(timer)
    }
    Object.assign(globalThis, {
      setTimeout: start("setTimeout"),
      setInterval: start("setInterval"),
      clearTimeout: clear,
      clearInterval: clear
    })
    return { real, waiting }
  }),
  ({ real, waiting }) =>
    Effect.sync(() => {
      Object.assign(globalThis, real)
      expect([...waiting.values()], "timers left").toEqual([])
    })
)

const nothingUncaught = Effect.gen(function* () {
  const uncaught: Array<unknown> = []
  const note = (error: unknown) => void uncaught.push(error)
  process.on("uncaughtException", note).on("unhandledRejection", note)
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      process.off("uncaughtException", note).off("unhandledRejection", note)
      expect(uncaught, "uncaught exceptions").toEqual([])
    })
  )
})

/** The sockets that this process opens in the scope, by the port that they reached. */
export const watchSockets = Effect.gen(function* () {
  const dialled: Array<{ readonly socket: Socket; readonly openBefore: ReadonlyArray<Socket> }> = []
  const ports = new Map<Socket, number | undefined>()
  const open = () => dialled.map(({ socket }) => socket).filter(({ destroyed }) => !destroyed)
  const note = (message: unknown) => {
    const { socket } = message as { socket: Socket }
    dialled.push({ socket, openBefore: open() })
    socket.once("connect", () => ports.set(socket, socket.remotePort))
  }
  subscribe("net.client.socket", note)
  yield* Effect.addFinalizer(() => Effect.sync(() => unsubscribe("net.client.socket", note)))
  const countTo = (port: number, sockets: ReadonlyArray<Socket>) =>
    sockets.filter((socket) => ports.get(socket) === port).length
  return {
    open: (port: number) => countTo(port, open()),
    peak: (port: number) => Math.max(...dialled.map(({ socket, openBefore }) => countTo(port, [socket, ...openBefore])))
  }
})

/** A relay that fails the scope if a client's socket to it is still open when it is about to stop. */
export const watchedRelay = (port: number, options?: { readonly record: boolean }) =>
  Effect.gen(function* () {
    const relay = yield* scopedRelay(port, options)
    const sockets = yield* watchSockets
    yield* Effect.addFinalizer(() => Effect.sync(() => expect(sockets.open(relay.port), "sockets left").toBe(0)))
    return relay
  })

/** A test in real time that must leave no timer and no uncaught exception behind. */
export const tidyTest = (name: string, body: () => Effect.Effect<unknown, unknown, Scope.Scope>): void =>
  it.scopedLive(name, () => Effect.all([nothingUncaught, noTimerLeft, Effect.suspend(body)]))

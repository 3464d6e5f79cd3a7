import type { Socket } from "node:net"

/** How a sender finished: in order, or by a reset. */
export type Ending = "FIN" | "RST"

export interface LaneControl {
  readonly delay: number
  isStalled(): boolean
  /** Writes the chunk, or a part of it. */
  deliver(chunk: Buffer): void
}

export interface Lane {
  /** Passes on whatever is due. */
  flush(): void
  /** Drops what is held and all that follows. */
  discard(): void
}

/** Ends a socket once what was written to it has left. */
export const hangUp = (socket: Socket, ending: Ending): void => {
  if (socket.destroyed) return
  if (socket.connecting) socket.destroy()
  else if (ending === "FIN" || socket.writableEnded) socket.destroySoon()
  else if (socket.writableLength === 0) socket.resetAndDestroy()
  else socket.write("", () => socket.destroyed || socket.resetAndDestroy())
}

/** One direction of one relayed connection: a bounded queue that keeps data and its ending in order. */
export const makeLane = (from: Socket, to: Socket, control: LaneControl): Lane => {
  // A delayed link has to hold what is in flight, or the delay would cap the throughput.
  const capacity = control.delay > 0 ? 16 * 1024 * 1024 : 64 * 1024
  const queue: Array<{ readonly item: Buffer | Ending; readonly due: number }> = []
  let held = 0
  let timer: NodeJS.Timeout | undefined
  let discarding = false

  const flush = (): void => {
    while (queue.length > 0 && timer === undefined && !control.isStalled()) {
      const { due, item } = queue[0]
      const wait = due - performance.now()
      if (wait > 0) {
        timer = setTimeout(() => {
          timer = undefined
          flush()
        }, wait)
      } else if (typeof item === "string") {
        queue.shift()
        if (item === "FIN") to.end()
        else hangUp(to, item)
      } else if (to.writableNeedDrain) {
        break
      } else {
        queue.shift()
        held -= item.length
        control.deliver(item)
      }
    }
    if (held < capacity) from.resume()
    else from.pause()
  }

  const enqueue = (item: Buffer | Ending): void => {
    if (discarding) return
    if (typeof item !== "string") held += item.length
    queue.push({ item, due: performance.now() + control.delay })
    flush()
  }

  const discard = (): void => {
    discarding = true
    queue.length = 0
    held = 0
    clearTimeout(timer)
    from.resume()
  }

  from.on("data", enqueue)
  from.on("end", () => enqueue("FIN"))
  from.on("error", () => enqueue("RST"))
  to.on("drain", flush)
  to.on("close", discard)
  return { flush, discard }
}

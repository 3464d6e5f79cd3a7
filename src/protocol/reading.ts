import type { OnReadOpts, Socket } from "node:net"

const bufferSize = 64 * 1024

/**
 * The `onread` option for a socket, which spares each read a new buffer and the way through a Readable. Its `data`
 * events then give bytes that the next read overwrites.
 */
export const readInPlace = (socket: () => Socket): OnReadOpts => {
  const buffer = Buffer.allocUnsafeSlow(bufferSize)
  const callback = (length: number): boolean => {
    const bytes = buffer.subarray(0, length)
    return socket().emit("data", bytes) || socket().push(Buffer.from(bytes))
  }
  return { buffer, callback }
}

import type { PlatformError } from "@effect/platform/Error"
import type { FileSystem } from "@effect/platform/FileSystem"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { appendFile, replaceFile } from "./atomicFile.js"
import type { FormatOptions, WriteOptions } from "./options.js"
import type { LdifRecord } from "./records.js"
import { type EncodeError, Writer } from "./writer.js"

/** Records in hand, or a Stream of them. */
type Records<E = never, R = never> = Iterable<LdifRecord> | Stream.Stream<LdifRecord, E, R>

const pieceSize = 64 * 1024

const asBytes = (text: string): Stream.Stream<Uint8Array> =>
  text === "" ? Stream.empty : Stream.succeed(Buffer.from(text, "latin1"))

/** Takes records only as their bytes are asked for, so a generator or one huge chunk needs no more memory. */
const encodeAll = (records: Iterator<LdifRecord>, writer: Writer): Stream.Stream<Uint8Array, EncodeError> =>
  Stream.suspend(() => {
    let text = ""
    while (text.length < pieceSize) {
      const next = records.next()
      if (next.done) return asBytes(text)
      const written = writer.write(next.value)
      if (typeof written !== "string") return Stream.concat(asBytes(text), Stream.fail(written))
      text += written
    }
    return Stream.concat(asBytes(text), encodeAll(records, writer))
  })

const isStream = <E, R>(records: Records<E, R>): records is Stream.Stream<LdifRecord, E, R> =>
  Stream.StreamTypeId in Object(records)

/** Writes entries and changes as the bytes of an LDIF file, such as for stdout, in constant memory. */
export const encode = <E = never, R = never>(
  records: Records<E, R>,
  options: FormatOptions = {}
): Stream.Stream<Uint8Array, E | EncodeError, R> => {
  const writer = new Writer(options)
  const batches: Stream.Stream<Iterable<LdifRecord>, E, R> = isStream(records)
    ? Stream.chunks(records)
    : Stream.succeed(records)
  return Stream.concat(
    asBytes(writer.header),
    Stream.flatMap(batches, (batch) => encodeAll(batch[Symbol.iterator](), writer))
  )
}

/**
 * Writes entries and changes to a file, in constant memory. The file changes only once every record is on disk, so a
 * failure or an interruption leaves the old one whole. It keeps its mode.
 */
export const writeFile = <E = never, R = never>(
  path: string,
  records: Records<E, R>,
  options: WriteOptions = {}
): Effect.Effect<void, E | EncodeError | PlatformError, R | FileSystem> =>
  Effect.suspend(() =>
    options.append
      ? appendFile(path, encode(records, { ...options, version: false }), new Writer(options).header)
      : replaceFile(path, encode(records, options))
  )

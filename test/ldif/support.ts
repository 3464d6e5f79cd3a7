import { FileSystem } from "@effect/platform"
import { NodeFileSystem } from "@effect/platform-node"
import { expect } from "@effect/vitest"
import { Chunk, Effect, Either, type Scope, Stream } from "effect"
import { type InvalidLdif, Ldif } from "effect-ldap"
import { join } from "node:path"

/** The records of LDIF that must be sound. */
export const read = (...args: Parameters<typeof Ldif.parse>): ReadonlyArray<Ldif.Record> =>
  Either.getOrThrowWith(Ldif.parse(...args), (error) => error)

/** The error of LDIF that must be refused. */
export const refusal = (...args: Parameters<typeof Ldif.parse>): InvalidLdif =>
  Either.getOrThrowWith(Either.flip(Ldif.parse(...args)), (records) => new Error(`It was read as ${records}`))

/** A record as plain data, with its exact spelling, order and passwords, which `Equal` and printing leave out. */
export const plain = (record: Ldif.Record): unknown =>
  record._tag === "Entry"
    ? { dn: record.dn, attributes: record.attributes }
    : {
        ...record,
        ...(record._tag === "Add" ? { entry: plain(record.entry) } : {}),
        controls: record.controls.map(({ oid, critical, value }) => [oid, critical, value && [...value]])
      }

export const expectRecords = (actual: Iterable<Ldif.Record>, expected: Iterable<Ldif.Record>): void =>
  expect([...actual].map(plain)).toEqual([...expected].map(plain))

export const collect = <A, E, R>(stream: Stream.Stream<A, E, R>): Effect.Effect<ReadonlyArray<A>, E, R> =>
  Effect.map(Stream.runCollect(stream), Chunk.toReadonlyArray)

/** Bytes as a Stream of chunks whose sizes are taken from `sizes` in turn. Like `readFile`, it refills one buffer. */
export const inChunks = (bytes: Uint8Array, sizes: ReadonlyArray<number>): Stream.Stream<Uint8Array> => {
  const chunks: Array<Uint8Array> = []
  for (let at = 0; at < bytes.length; at += chunks[chunks.length - 1].length) {
    chunks.push(bytes.subarray(at, at + sizes[chunks.length % sizes.length]))
  }
  const buffer = Buffer.alloc(Math.min(Math.max(...sizes), bytes.length))
  return Stream.map(Stream.rechunk(Stream.fromIterable(chunks), 1), (chunk) => {
    buffer.fill("?").set(chunk)
    return buffer.subarray(0, chunk.length)
  })
}

/** Runs a test with the real file system, and a function that gives paths in a folder of its own. */
export const inFolder =
  <E>(test: (at: (name: string) => string) => Effect.Effect<unknown, E, FileSystem.FileSystem | Scope.Scope>) =>
  () =>
    Effect.flatMap(FileSystem.FileSystem, (fs) => fs.makeTempDirectoryScoped()).pipe(
      Effect.flatMap((folder) => test((name) => join(folder, name))),
      Effect.scoped,
      Effect.provide(NodeFileSystem.layer)
    )

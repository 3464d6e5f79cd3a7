import type { FileSystem } from "@effect/platform/FileSystem"
import * as Effect from "effect/Effect"

/** The FileSystem service. Its module loads Effect Schema, which a script that touches no file should not wait for. */
export const fileSystem: Effect.Effect<FileSystem, never, FileSystem> = Effect.flatMap(
  Effect.promise(() => import("@effect/platform/FileSystem")),
  (module) => module.FileSystem
)

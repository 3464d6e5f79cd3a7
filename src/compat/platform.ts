// @effect/platform loads Effect Schema, which a script that touches no file should not wait for. It is also optional:
// a bundler lets an import be missing only if it carries a `catch`.
import type { PlatformError } from "@effect/platform/Error"
import type { File, FileSystem } from "@effect/platform/FileSystem"
import type { HttpClient } from "@effect/platform/HttpClient"
import type { HttpClientError } from "@effect/platform/HttpClientError"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import type { KeyValueStore } from "@effect/platform/KeyValueStore"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"

const notInstalled = (cause: unknown): never => {
  throw new Error("Files and URLs need the package @effect/platform, which could not be loaded.", { cause })
}

/** The FileSystem service. */
export const fileSystem: Effect.Effect<FileSystem, never, FileSystem> = Effect.flatMap(
  Effect.promise(() => import("@effect/platform/FileSystem").catch(notInstalled)),
  (module) => module.FileSystem
)

export const failedWith =
  (reason: "NotFound" | "AlreadyExists") =>
  (error: PlatformError): boolean =>
    error._tag === "SystemError" && error.reason === reason

export const seekTo = (file: File, offset: number): Effect.Effect<unknown, PlatformError> => file.seek(offset, "start")

export const storedText = (store: KeyValueStore, key: string): Effect.Effect<string | undefined, unknown> =>
  Effect.map(store.get(key), Option.getOrUndefined)

/** One GET that ends with the scope. `fetch` would follow a redirect anywhere, so it is told to hand it back. */
export const httpGet = (url: URL): Effect.Effect<HttpClientResponse, HttpClientError, HttpClient | Scope.Scope> =>
  Effect.gen(function* () {
    const http = yield* Effect.promise(() => import("@effect/platform/HttpClient").catch(notInstalled))
    const { RequestInit } = yield* Effect.promise(() => import("@effect/platform/FetchHttpClient").catch(notInstalled))
    const client = http.withScope(yield* http.HttpClient)
    const init = Option.getOrUndefined(yield* Effect.serviceOption(RequestInit))
    return yield* Effect.provideService(client.get(url), RequestInit, { ...init, redirect: "manual" })
  })

/** What lies behind a failed request, or else the name of its kind. */
export const httpFault = ({ cause, reason }: HttpClientError): unknown => cause || reason

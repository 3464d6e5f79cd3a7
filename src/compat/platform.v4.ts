import * as Effect from "effect4/Effect"
import type { File, FileSystem } from "effect4/FileSystem"
import type { HttpClient } from "effect4/http/HttpClient"
import type { HttpClientError } from "effect4/http/HttpClientError"
import type { HttpClientResponse } from "effect4/http/HttpClientResponse"
import * as Option from "effect4/Option"
import type { KeyValueStore } from "effect4/persistence/KeyValueStore"
import type { PlatformError } from "effect4/PlatformError"
import type * as Scope from "effect4/Scope"

export const fileSystem: Effect.Effect<FileSystem, never, FileSystem> = Effect.flatMap(
  Effect.promise(() => import("effect4/FileSystem")),
  (module) => module.FileSystem
)

export const failedWith =
  (reason: "NotFound" | "AlreadyExists") =>
  (error: PlatformError): boolean =>
    error.reason._tag === reason

export const seekTo = (file: File, offset: number): Effect.Effect<unknown, PlatformError> =>
  file.seek(BigInt(offset), "start")

export const storedText = (store: KeyValueStore, key: string): Effect.Effect<string | undefined, unknown> =>
  store.get(key)

export const httpGet = (url: URL): Effect.Effect<HttpClientResponse, HttpClientError, HttpClient | Scope.Scope> =>
  Effect.gen(function* () {
    const http = yield* Effect.promise(() => import("effect4/http/HttpClient"))
    const { RequestInit } = yield* Effect.promise(() => import("effect4/http/FetchHttpClient"))
    const client = http.withScope(yield* http.HttpClient)
    const init = Option.getOrUndefined(yield* Effect.serviceOption(RequestInit))
    return yield* Effect.provideService(client.get(url), RequestInit, { ...init, redirect: "manual" })
  })

export const httpFault = ({ reason }: HttpClientError): unknown => ("cause" in reason && reason.cause) || reason._tag

// What `@effect/platform` gives a test on Effect 4.
import * as Effect from "effect4/Effect"
import * as Option from "effect4/Option"
import * as Store from "effect4/persistence/KeyValueStore"
import { badArgument, systemError } from "effect4/PlatformError"

export * as FileSystem from "effect4/FileSystem"
export * as FetchHttpClient from "effect4/http/FetchHttpClient"
export * as HttpClient from "effect4/http/HttpClient"

// Functions, since tests call them with `new`.
export const Error = {
  BadArgument: function (fields: any) {
    return badArgument(fields)
  },
  SystemError: function ({ reason, ...fields }: any) {
    return systemError({ _tag: reason, ...fields })
  }
}

export const KeyValueStore = {
  ...Store,
  makeStringOnly: (methods: any) =>
    Store.makeStringOnly({ ...methods, get: (key) => Effect.map(methods.get(key), Option.getOrUndefined) })
}

import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Entry, Ldap, Sasl } from "effect-ldap"
import * as People from "../people.js"
import { serve } from "../task.js"

await serve({
  scan: ({ url }) =>
    Ldap.make({ url, base: People.people, sasl: Sasl.gssapi() }).pipe(
      Effect.flatMap((ldap) =>
        Stream.runFold(
          ldap.searchStream({ scope: "one" }),
          0,
          (sum, entry) => sum + People.weigh((name) => Entry.values(entry, name))
        )
      ),
      Effect.scoped,
      Effect.runPromise
    )
})

// A login endpoint. It listens on 127.0.0.1:3000 unless HOST or PORT say otherwise; put TLS and rate limits before it.
// With LOGIN_GROUP, the DN of a group, only its members and those of the groups within it get in.
//
//   LDAP_URL=ldaps://ldap.example.com LDAP_BASE=dc=example,dc=com LDAP_SEARCH_ATTRIBUTES=uid,mail \
//     LOGIN_GROUP=cn=staff,ou=groups,dc=example,dc=com npx tsx examples/login-server.ts
//   curl --json '{"login":"alice","password":"..."}' http://127.0.0.1:3000/login
import { HttpRouter, HttpServer, HttpServerRequest, HttpServerResponse } from "@effect/platform"
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Config, Effect, Layer, Option, Schema } from "effect"
import { Entry, Groups, Ldap, LdapExpress } from "effect-ldap"
import { createServer } from "node:http"

const Credentials = Schema.Struct({ login: Schema.String, password: Schema.Redacted(Schema.String) })

const refusal = (status: number, error: string) => HttpServerResponse.unsafeJson({ error }, { status })

const logIn = Effect.gen(function* () {
  const { login, password } = yield* HttpServerRequest.schemaBodyJson(Credentials)
  const ldap = yield* LdapExpress
  const user = yield* ldap.authenticate(login, password)
  const group = yield* Config.option(Config.string("LOGIN_GROUP"))
  // It is false only for one who is known to be no member. A group that is missing or cannot be searched is an error.
  if (Option.isSome(group) && !(yield* Groups.isMember(user, group.value))) {
    return refusal(403, "You are not allowed to use this service.")
  }
  return HttpServerResponse.unsafeJson({ dn: user.dn, name: Option.getOrNull(Entry.first(user, "cn")) })
}).pipe(
  HttpServerRequest.withMaxBodySize(Option.some(16_384)),
  Effect.catchAll((error) => {
    switch (error._tag) {
      // These errors quote the body, so they are not logged.
      case "RequestError":
      case "ParseError":
        return refusal(400, "Send JSON with a login and a password.")
      // To say that an account is locked or disabled would tell a stranger that it exists.
      case "InvalidCredentials":
        return error.reason === "PasswordExpired" || error.reason === "PasswordMustChange"
          ? refusal(403, "The password must be changed.")
          : refusal(401, "Wrong login or password.")
      // The fault is not the user's, so it must not look like a wrong password.
      default:
        return Effect.as(Effect.logError(error.message), refusal(503, "The directory is unavailable."))
    }
  })
)

const Http = NodeHttpServer.layerConfig(createServer, {
  host: Config.withDefault(Config.string("HOST"), "127.0.0.1"),
  port: Config.withDefault(Config.integer("PORT"), 3000)
})

HttpRouter.empty.pipe(
  HttpRouter.post("/login", logIn),
  HttpServer.serve(),
  HttpServer.withLogAddress,
  Layer.provide(Http),
  Layer.provide(Ldap.layerEnv),
  Layer.launch,
  NodeRuntime.runMain
)

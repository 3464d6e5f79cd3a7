import { expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted, Schema } from "effect4"
import { FetchHttpClient, HttpClient, HttpRouter, HttpServer } from "effect4/http"
import { HttpApi, HttpApiBuilder, HttpApiClient, HttpApiEndpoint, HttpApiGroup, HttpApiSchema } from "effect4/http-api"
import { OpenApi } from "effect4/http-api"
import { Codec, ErrorSchema, LdapExpress, Model, Models, NoSuchObject } from "effect-ldap"
import { withDirectory } from "../testing/support.js"

const Person = Model.merge(Models.InetOrgPerson, {
  objectClasses: [],
  fields: {
    jpegPhoto: Model.many(Codec.Bytes),
    serial: Model.optional(Codec.BigInteger, { attribute: "serialNumber" }),
    created: Model.required(Codec.GeneralizedTime, { attribute: "createTimestamp", readOnly: true }),
    userPassword: Model.many(Schema.RedactedFromValue(Codec.Text))
  }
})

const list = HttpApiEndpoint.get("list", "/people", {
  query: { base: Schema.String },
  success: Schema.Array(Model.schema(Person)),
  error: [ErrorSchema.of("NoSuchObject", "InvalidDn").pipe(HttpApiSchema.status(404)), ErrorSchema.all()]
})
const api = HttpApi.make("directory").add(HttpApiGroup.make("people").add(list))
const handlers = HttpApiBuilder.group(api, "people", (group) =>
  Effect.map(LdapExpress, (ldap) => group.handle("list", ({ query }) => ldap.model(Person).search(query)))
)

/** A client whose requests go to the API's web handler. */
const served = Layer.unwrap(
  Effect.gen(function* () {
    const services = Layer.succeed(LdapExpress, yield* LdapExpress)
    const routes = HttpApiBuilder.layer(api).pipe(
      Layer.provide(handlers),
      Layer.provide([services, HttpServer.layerServices])
    )
    const { dispose, handler } = HttpRouter.toWebHandler(routes, { disableLogger: true })
    yield* Effect.addFinalizer(() => Effect.promise(dispose))
    const fetch = (url: any, init: any) => handler(new Request(url, init))
    return Layer.provide(FetchHttpClient.layer, Layer.succeed(FetchHttpClient.Fetch, fetch))
  })
)
const baseUrl = "http://127.0.0.1"

const base = "cn=Ann,dc=example,dc=com"
const ann = { dn: base, cn: ["Ann"], sn: ["A"], jpegPhoto: [Uint8Array.of(255, 0)], serial: 2n ** 64n }

it.live("an HttpApi returns a model's values and the errors of a search, and no password", () =>
  Effect.gen(function* () {
    const people = (yield* LdapExpress).model(Person)
    yield* people.addMany([{ ...ann, userPassword: [Redacted.make("hunter2")] }])
    const body = yield* (yield* HttpClient.get(`${baseUrl}/people`, { urlParams: { base } })).text
    expect(JSON.parse(body)).toMatchObject([{ jpegPhoto: ["/wA="], userPassword: ["<redacted>"] }])
    expect(body).not.toContain("hunter2")

    const client = yield* HttpApiClient.make(api, { baseUrl })
    const [received] = yield* client.people.list({ query: { base } })
    expect(received).toMatchObject({ ...ann, created: (yield* people.search({ base }))[0].created })

    const missing = { base: `cn=x,${base}` }
    expect((yield* HttpClient.get(`${baseUrl}/people`, { urlParams: missing })).status).toBe(404)
    expect(yield* Effect.flip(client.people.list({ query: missing }))).toBeInstanceOf(NoSuchObject)
  }).pipe(Effect.provide(served), withDirectory())
)

it("OpenAPI describes it", () => {
  const { responses } = OpenApi.fromApi(api).paths["/people"].get!
  expect(Object.keys(responses)).toEqual(expect.arrayContaining(["200", "404", "500"]))
  expect(JSON.stringify(responses[200])).toContain('"format":"date-time"')
})

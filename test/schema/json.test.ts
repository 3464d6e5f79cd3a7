import { HttpApi, HttpApiBuilder, HttpApiClient, HttpApiEndpoint, HttpApiGroup, HttpClient } from "@effect/platform"
import { FetchHttpClient, HttpServer, OpenApi } from "@effect/platform"
import { NodeHttpServer } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted, Schema } from "effect"
import { ActiveDirectory, Codec, ErrorSchema, LdapExpress, Model, Models, NoSuchObject } from "effect-ldap"
import { createServer } from "node:http"
import { withDirectory } from "../testing/support.js"

const onLoopback = HttpServer.layerTestClient.pipe(
  Layer.provide(FetchHttpClient.layer),
  Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 }))
)

const throughJson = (value: unknown) => JSON.parse(JSON.stringify(value))
const withField = (field: Model.Field) => Model.schema({ objectClasses: [], fields: { field } })
const encode = (field: Model.Field, value: unknown) =>
  throughJson(Schema.encodeUnknownSync(withField(field))({ dn: "", field: value })).field
const decode = (field: Model.Field, json: unknown) =>
  Schema.decodeUnknownSync(withField(field))({ dn: "", field: json }).field

describe("Model.schema", () => {
  it.each<[string, Model.Field, unknown, unknown]>([
    ["text", Model.required(Codec.Text), "Zoë", "Zoë"],
    ["an integer", Model.many(Codec.Integer), [0, -7], [0, -7]],
    ["a boolean", Model.optional(Codec.Boolean), false, false],
    ["a bigint", Model.required(Codec.BigInteger), 2n ** 70n, "1180591620717411303424"],
    ["a date", Model.required(Codec.GeneralizedTime), new Date(1500), "1970-01-01T00:00:01.500Z"],
    ["bytes", Model.atLeastOne(Codec.Bytes), [Uint8Array.of(0, 255, 128)], ["AP+A"]],
    ["an address", Model.many(Codec.PostalAddress), [["a$b", "c"]], [["a$b", "c"]]],
    ["a state", Model.many(ActiveDirectory.FileTime), ["never", new Date(0)], ["never", "1970-01-01T00:00:00.000Z"]],
    ["flags", Model.required(ActiveDirectory.AccountControl), ["disabled"], ["disabled"]],
    ["a type with no form in JSON", Model.required(Schema.URL), new URL("https://a.example/"), "https://a.example/"]
  ])("%s goes through JSON and comes back the same", (_, field, value, json) => {
    expect(encode(field, value)).toEqual(json)
    expect(decode(field, json)).toEqual(value)
  })

  it.each<[Model.Field, unknown]>([
    [Model.required(Codec.Bytes), "not base64!"],
    [Model.required(Codec.BigInteger), ""],
    [Model.required(Codec.BigInteger), 7],
    [Model.required(Codec.GeneralizedTime), "2026-02-30T00:00:00Z"],
    [Model.required(Codec.GeneralizedTime), "room 1"],
    [Model.required(Codec.Text), undefined],
    [Model.atLeastOne(Codec.Text), []],
    [Model.required(Codec.Integer.pipe(Schema.between(1, 9))), 10]
  ])("refuses JSON that does not fit (%#)", (field, json) => expect(() => decode(field, json)).toThrow(/field/))

  it.each<[Model.Field, unknown]>([
    [Model.required(Codec.Text, { attribute: "userPassword" }), "hunter2"],
    [Model.required(Codec.Bytes, { attribute: "unicodePwd;binary" }), Buffer.from("hunter2")],
    [Model.required(Schema.Redacted(Codec.Text), { attribute: "carLicense" }), Redacted.make("hunter2")],
    [Model.required(Schema.Redacted(Codec.Integer), { attribute: "roomNumber" }), Redacted.make(1234)],
    [Model.required(Schema.parseJson(Schema.Struct({ pin: Schema.Redacted(Codec.Text) }))), { pin: Redacted.make("1") }]
  ])("masks a secret (%#)", (field, value) => {
    expect(encode(field, value)).toBe("<redacted>")
    expect(encode(field, decode(field, "<redacted>"))).toBe("<redacted>")
  })

  it("takes a secret that a client sends", () => {
    const secret = decode(Model.required(Schema.Redacted(Codec.Text)), "hunter2")
    expect(Redacted.value(secret as Redacted.Redacted)).toBe("hunter2")
  })

  it("refuses to use a malformed model", () =>
    expect(() => Schema.decodeUnknownSync(Model.schema(null as never))({ dn: "" })).toThrow(/objectClasses/))
})

describe("an HttpApi", () => {
  const Person = Model.merge(Models.InetOrgPerson, {
    objectClasses: [],
    fields: {
      jpegPhoto: Model.many(Codec.Bytes),
      serial: Model.optional(Codec.BigInteger, { attribute: "serialNumber" }),
      created: Model.required(Codec.GeneralizedTime, { attribute: "createTimestamp", readOnly: true }),
      userPassword: Model.many(Schema.Redacted(Codec.Text))
    }
  })
  const list = HttpApiEndpoint.get("list", "/people")
    .setUrlParams(Schema.Struct({ base: Schema.String }))
    .addSuccess(Schema.Array(Model.schema(Person)))
    .addError(ErrorSchema.of("NoSuchObject", "InvalidDn"), { status: 404 })
    .addError(ErrorSchema.all(), { status: 502 })
  const api = HttpApi.make("directory").add(HttpApiGroup.make("people").add(list))
  const handlers = HttpApiBuilder.group(api, "people", (group) =>
    group.handle("list", ({ urlParams }) => Effect.flatMap(LdapExpress, (ldap) => ldap.model(Person).search(urlParams)))
  )
  const server = HttpApiBuilder.serve().pipe(
    Layer.provide(HttpApiBuilder.api(api).pipe(Layer.provide(handlers))),
    Layer.provideMerge(onLoopback)
  )
  const base = "cn=Ann,dc=example,dc=com"
  const ann = { dn: base, cn: ["Ann"], sn: ["A"], jpegPhoto: [Uint8Array.of(255, 0)], serial: 2n ** 64n }

  it.live("returns a model's values and the errors of a search, and no password", () =>
    Effect.gen(function* () {
      const ldap = yield* LdapExpress
      const people = ldap.model(Person)
      yield* people.addMany([{ ...ann, userPassword: [Redacted.make("hunter2")] }])
      const body = yield* (yield* HttpClient.get("/people", { urlParams: { base } })).text
      expect(JSON.parse(body)).toMatchObject([{ jpegPhoto: ["/wA="], userPassword: ["<redacted>"] }])
      expect(body).not.toContain("hunter2")

      const client = yield* HttpApiClient.make(api)
      const [received] = yield* client.people.list({ urlParams: { base } })
      expect(received).toMatchObject({ ...ann, created: (yield* people.search({ base }))[0].created })
      expect((yield* people.upsert([received])).failures).toMatchObject([{ error: { _tag: "InvalidEntry" } }])
      yield* ldap.connection.checkPassword(base, "hunter2")

      const missing = { urlParams: { base: `cn=x,${base}` } }
      expect((yield* HttpClient.get("/people", missing)).status).toBe(404)
      const error = yield* Effect.flip(client.people.list(missing))
      expect(error).toBeInstanceOf(NoSuchObject)
      expect(error).toMatchObject({ code: 32, matchedDn: base })
    }).pipe(Effect.provide(server), withDirectory())
  )

  it("is described by OpenAPI", () => {
    const { responses } = throughJson(OpenApi.fromApi(api)).paths["/people"].get
    expect(Object.keys(responses)).toEqual(["200", "400", "404", "502"])
    expect(responses[200].content["application/json"].schema.items.properties).toMatchObject({
      created: { type: "string", format: "date-time" },
      jpegPhoto: { type: "array", items: { type: "string", format: "byte" } },
      cn: { type: "array", minItems: 1 }
    })
  })
})

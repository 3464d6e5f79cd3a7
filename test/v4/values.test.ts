// The library's values in Effect 4's own terms.
import { expect, it } from "@effect/vitest"
import { Codec, Dn, DirectorySchema, Entry, LdapConnection, LdapMetrics, Model } from "effect-ldap"
import { Effect, Equal, Metric, Redacted, Result, Schema } from "effect4"
import { connect, sharedSlapd } from "../support/directory.js"

const slapd = sharedSlapd()

it("parsers give a Result, and the tags are Services", () => {
  expect(Result.isSuccess(Dn.parse("cn=a"))).toBe(true)
  expect(Dn.parse("a")).toMatchObject({ _tag: "Failure", failure: { _tag: "InvalidDn" } })
  expect(LdapConnection.key).toBe("effect-ldap/LdapConnection")
})

it("entries are compared as a directory would, and not field by field", () => {
  expect(Equal.equals(Entry.make("cn=a", { mail: ["x", "y"] }), Entry.make("CN=A", { MAIL: ["y", "x"] }))).toBe(true)
  expect(Equal.equals(Entry.make("cn=a", { mail: "x" }), Entry.make("cn=a", { mail: "y" }))).toBe(false)
})

it("codecs are ordinary Schemas, to check, annotate, brand and nest", () => {
  const Port = Codec.Integer.check(Schema.isBetween({ minimum: 1, maximum: 65535 })).pipe(Schema.brand("Port"))
  const Service = Schema.Struct({ port: Port, since: Schema.optional(Codec.GeneralizedTime), key: Codec.Bytes })
  const key = new Uint8Array([255])
  expect(Schema.decodeSync(Service)({ port: "389", key })).toEqual({ port: 389, key })
  expect(() => Schema.decodeSync(Port)("0")).toThrow("between 1 and 65535")
  expect(Codec.Integer.annotate({ description: "d" }).ast.annotations?.description).toBe("d")
  expect(Schema.toJsonSchemaDocument(Codec.Text)).toEqual(Schema.toJsonSchemaDocument(Schema.String))
  expect(Schema.toEquivalence(Codec.Bytes)(key, Buffer.from(key))).toBe(true)
})

it("generated models import this entry point, and read a secret from the server's bytes", async () => {
  const text = `dn: cn=schema
attributeTypes: ( 2.5.4.35 NAME 'userPassword' SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 )
objectClasses: ( 1.1 NAME 'account' MUST userPassword )
`
  const source = Result.getOrThrow(Result.flatMap(DirectorySchema.fromLdif(text), (it) => Model.generateSource(it)))
  expect(source).toContain('from "effect-ldap/v4"')
  expect(source).toContain("Schema.RedactedFromValue(Codec.")
  const model = Model.make({
    objectClasses: [],
    fields: { secret: Model.required(Schema.RedactedFromValue(Codec.Text)) }
  })
  expect(Redacted.value(Result.getOrThrow(Model.decode(model, Entry.make("cn=a", { secret: "s" }))).secret)).toBe("s")
})

it.scopedLive("a duration may be an object of units, but not any object", () =>
  Effect.gen(function* () {
    const ldap = yield* connect(slapd)
    expect(yield* ldap.search({ timeout: { seconds: 30 } })).not.toEqual([])
    for (const timeout of [{}, { minutes: 1, secs: 30 }]) {
      expect(yield* Effect.flip(ldap.search({ timeout }))).toMatchObject({ _tag: "InvalidConfig", option: "timeout" })
    }
  })
)

it.scopedLive("metrics go to the fiber's own registry", () =>
  Effect.gen(function* () {
    const { connection } = yield* connect(slapd)
    yield* Effect.flip(connection.delete(`cn=nobody,${slapd.base}`))
    expect((yield* Metric.value(Metric.withAttributes(LdapMetrics.duration, { operation: "delete" }))).count).toBe(1)
    expect((yield* Metric.value(LdapMetrics.errors)).occurrences).toEqual(new Map([["NoSuchObject", 1]]))
    expect((yield* Metric.value(LdapMetrics.connections)).value).toBe(1)
  }).pipe(Effect.provideService(Metric.MetricRegistry, new Map()))
)

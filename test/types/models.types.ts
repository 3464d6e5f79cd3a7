import { Effect, Schema } from "effect"
import { type Busy, Codec, ErrorSchema, type LdapExpressService, Model } from "effect-ldap"

const Badge = Model.make({
  objectClasses: ["device"],
  fields: {
    cn: Model.atLeastOne(Codec.Text),
    serial: Model.required(Codec.BigInteger),
    floor: Model.optional(Codec.Integer),
    photos: Model.many(Codec.Bytes)
  }
})

declare const ldap: LdapExpressService
declare const badge: Model.Type<typeof Badge>
const badges = ldap.model(Badge)

export const json: { dn: string; serial: string; floor?: number; photos: ReadonlyArray<string> } = Schema.encodeSync(
  Model.schema(Badge)
)(badge)
export const serial: bigint = Schema.decodeUnknownSync(Model.schema(Badge))(json).serial

export const cleared = badges.upsert([badge, { ...badge, floor: null }])
// @ts-expect-error A required field cannot be cleared.
export const required = badges.upsert([{ ...badge, serial: null }])

const page = { page: 1, pageSize: 10 }
export const floors = Effect.map(badges.searchPage({ ...page, sortBy: ["floor"] }), ({ entries }) => entries[0].floor)
// @ts-expect-error A sort key names a field.
export const unknownField = badges.searchPage({ ...page, sortBy: [{ attribute: "flor" }] })

export const busy: Busy = Schema.decodeUnknownSync(ErrorSchema.of("Busy"))({})
// @ts-expect-error There is no such error.
export const unknownTag = ErrorSchema.of("Bsy")

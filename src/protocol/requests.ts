import { AbandonRequest, BindRequest, DeleteRequest, ExtendedRequest } from "ldapts"
import type { RawControl } from "../errors/resultError.js"
import type { Attribute, Modification } from "../model/attribute.js"
import { encodedSize, Tag, Writer } from "../model/ber.js"
import { writeControl } from "../model/controlValue.js"
import { writeFilter } from "../model/filter/codec.js"
import { printFilter } from "../model/filter/format.js"
import type { Filter } from "../model/filter/node.js"
import { mask, printableValues } from "../model/secrets.js"
import { asBuffer, type Value } from "../model/value.js"
import { aliasModes, controlsTag, modifyOperations, Op, scopes } from "./tags.js"

/**
 * One protocol operation. ldapts's request classes write it where they can carry it; the others lack byte values,
 * increment or an empty new superior, and are written here on its writer.
 */
export interface RequestMessage {
  readonly tag: number
  /** The tag of the reply that ends it, unless it has none. */
  readonly resultTag?: number
  readonly write: (writer: Writer) => void
  /** For the trace log, with secrets masked. */
  readonly describe: () => string
}

/** Messages are cut from a shared slab, since allocating a buffer costs more than encoding a look-up. */
const slabSize = 32 * 1024
let slab: { readonly writer: Writer; readonly used: number } | undefined

export const encodeMessage = (id: number, request: RequestMessage, controls: ReadonlyArray<RawControl>): Buffer => {
  const { writer, used } = slab ?? { writer: new Writer(slabSize), used: 0 }
  // If writing throws, the half-written slab is not used again.
  slab = undefined
  writer.startSequence()
  writer.writeInt(id)
  writer.startSequence(request.tag)
  request.write(writer)
  writer.endSequence()
  if (controls.length > 0) {
    writer.startSequence(controlsTag)
    for (const control of controls) writeControl(writer, control)
    writer.endSequence()
  }
  writer.endSequence()
  const written = writer.buffer
  if (written.length < slabSize - 2048) slab = { writer, used: written.length }
  return written.subarray(used)
}

// The envelope carries the real id, so ldapts's request objects need none.
const messageId = 0

export const simpleBind = (dn: string, password: string): RequestMessage => ({
  tag: Op.bind,
  resultTag: Op.bindResult,
  write: (writer) => new BindRequest({ messageId, dn, password }).writeMessage(writer),
  describe: () => (dn === "" ? "bind anonymously" : `bind ${JSON.stringify(dn)} ${mask}`)
})

export const saslBind = (mechanism: string, credentials: Uint8Array | undefined): RequestMessage => ({
  tag: Op.bind,
  resultTag: Op.bindResult,
  write: (writer) => {
    writer.writeInt(3)
    writer.writeString("")
    writer.startSequence(0xa3)
    writer.writeString(mechanism)
    if (credentials !== undefined) writer.writeValue(credentials)
    writer.endSequence()
  },
  describe: () => `bind ${mechanism} ${mask}`
})

export const unbind: RequestMessage = { tag: Op.unbind, write: () => {}, describe: () => "unbind" }

export const abandon = (abandonId: number): RequestMessage => ({
  tag: Op.abandon,
  write: (writer) => new AbandonRequest({ messageId, abandonId }).writeMessage(writer),
  describe: () => `abandon ${abandonId}`
})

export interface SearchFields {
  readonly base: string
  readonly scope: (typeof scopes)[number]
  readonly derefAliases: (typeof aliasModes)[number]
  readonly sizeLimit: number
  readonly timeLimitSeconds: number
  readonly typesOnly: boolean
  readonly filter: Filter
  readonly attributes: ReadonlyArray<string>
}

export const search = (fields: SearchFields): RequestMessage => ({
  tag: Op.search,
  resultTag: Op.searchResult,
  write: (writer) => {
    writer.writeString(fields.base)
    writer.writeEnumeration(scopes.indexOf(fields.scope))
    writer.writeEnumeration(aliasModes.indexOf(fields.derefAliases))
    writer.writeInt(fields.sizeLimit)
    writer.writeInt(fields.timeLimitSeconds)
    writer.writeBoolean(fields.typesOnly)
    writeFilter(writer, fields.filter)
    writer.startSequence()
    for (const name of fields.attributes) writer.writeString(name)
    writer.endSequence()
  },
  describe: () =>
    `search ${JSON.stringify(fields.base)} ${fields.scope} ${printFilter(fields.filter)} [${fields.attributes.join(" ")}]`
})

/** With its lengths worked out first, which is quicker than opening two sequences for each attribute. */
export const writeAttribute = (writer: Writer, name: string, values: ReadonlyArray<Value>): void => {
  let valuesLength = 0
  for (const value of values) valuesLength += encodedSize(Buffer.byteLength(value))
  writer.writeHeader(Tag.sequence, encodedSize(Buffer.byteLength(name)) + encodedSize(valuesLength))
  writer.writeString(name)
  writer.writeHeader(Tag.set, valuesLength)
  for (const value of values) writer.writeValue(value)
}

const describeValues = (name: string, values: ReadonlyArray<Value>): string =>
  `${name}=${JSON.stringify(printableValues(name, values))}`

export const add = (dn: string, attributes: ReadonlyArray<Attribute>): RequestMessage => ({
  tag: Op.add,
  resultTag: Op.addResult,
  write: (writer) => {
    writer.writeString(dn)
    writer.startSequence()
    for (const { name, values } of attributes) writeAttribute(writer, name, values)
    writer.endSequence()
  },
  describe: () =>
    `add ${JSON.stringify(dn)} ${attributes.map(({ name, values }) => describeValues(name, values)).join(" ")}`
})

export const modify = (dn: string, modifications: ReadonlyArray<Modification>): RequestMessage => ({
  tag: Op.modify,
  resultTag: Op.modifyResult,
  write: (writer) => {
    writer.writeString(dn)
    writer.startSequence()
    for (const { operation, attribute, values } of modifications) {
      writer.startSequence()
      writer.writeEnumeration(modifyOperations.indexOf(operation))
      writeAttribute(writer, attribute, values)
      writer.endSequence()
    }
    writer.endSequence()
  },
  describe: () => {
    const steps = modifications.map((step) => `${step.operation} ${describeValues(step.attribute, step.values)}`)
    return `modify ${JSON.stringify(dn)} ${steps.join(", ")}`
  }
})

export const remove = (dn: string): RequestMessage => ({
  tag: Op.delete,
  resultTag: Op.deleteResult,
  write: (writer) => new DeleteRequest({ messageId, dn }).writeMessage(writer),
  describe: () => `delete ${JSON.stringify(dn)}`
})

export const modifyDn = (
  dn: string,
  newRdn: string,
  deleteOldRdn: boolean,
  newParent: string | undefined
): RequestMessage => ({
  tag: Op.modifyDn,
  resultTag: Op.modifyDnResult,
  write: (writer) => {
    writer.writeString(dn)
    writer.writeString(newRdn)
    writer.writeBoolean(deleteOldRdn)
    if (newParent !== undefined) writer.writeString(newParent, 0x80)
  },
  describe: () => `modifyDn ${JSON.stringify(dn)} ${JSON.stringify({ newRdn, deleteOldRdn, newParent })}`
})

export const compare = (dn: string, attribute: string, value: Value): RequestMessage => ({
  tag: Op.compare,
  resultTag: Op.compareResult,
  write: (writer) => {
    writer.writeString(dn)
    writer.startSequence()
    writer.writeString(attribute)
    writer.writeValue(value)
    writer.endSequence()
  },
  describe: () => `compare ${JSON.stringify(dn)} ${describeValues(attribute, [value])}`
})

export const extended = (oid: string, value?: Uint8Array): RequestMessage => ({
  tag: Op.extended,
  resultTag: Op.extendedResult,
  write: (writer) => new ExtendedRequest({ messageId, oid, value: value ? asBuffer(value) : "" }).writeMessage(writer),
  describe: () => `extended ${oid}${value ? ` ${mask}` : ""}`
})

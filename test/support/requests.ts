import { BerReader } from "ldapts"
import { type AnsweredOperation, pagingOid } from "./messages.js"

export type Operation = AnsweredOperation | "unbind" | "abandon"

export interface RequestControl {
  readonly oid: string
  readonly critical: boolean
  readonly value: Buffer | undefined
}

export interface DecodedRequest {
  readonly id: number
  readonly operation: Operation
  /** The target, search base or bind name; empty where the operation has none. */
  readonly dn: string
  /** Those that a search asks for. */
  readonly attributes: ReadonlyArray<string>
  readonly controls: ReadonlyArray<RequestControl>
  readonly paging?: { readonly size: number; readonly cookie: Buffer }
  readonly scope?: "base" | "one" | "sub" | "children"
  readonly sizeLimit?: number
  readonly timeLimit?: number
  /** A search's filter, still encoded. */
  readonly filter?: Buffer
  /** Of a SASL bind. */
  readonly mechanism?: string
  /** A bind's password or SASL credentials. */
  readonly credentials?: Buffer | undefined
  /** Of an extended operation. */
  readonly oid?: string
  readonly value?: Buffer | undefined
  /** The id that an abandon names. */
  readonly abandoned?: number
  /** The whole message. */
  readonly bytes: Buffer
}

const operations: Readonly<Record<number, Operation>> = {
  0x60: "bind",
  0x42: "unbind",
  0x63: "search",
  0x66: "modify",
  0x68: "add",
  0x4a: "delete",
  0x6c: "modifyDn",
  0x6e: "compare",
  0x50: "abandon",
  0x77: "extended"
}

interface Element {
  readonly tag: number
  readonly content: Buffer
  readonly whole: Buffer
}

/** The complete BER elements at the start of the bytes. */
export const elements = (bytes: Buffer): Array<Element> => {
  const reader = new BerReader(bytes)
  const found: Array<Element> = []
  for (let tag = reader.peek(); tag !== null; tag = reader.peek()) {
    const start = reader.offset
    const content = reader.readString(tag, true)
    if (content === null) break
    found.push({ tag, content, whole: bytes.subarray(start, reader.offset) })
  }
  return found
}

const text = ({ content }: Element): string => content.toString()
const number = ({ content }: Element): number => content.readIntBE(0, content.length)

const decodeControl = ({ content }: Element): RequestControl => {
  const [oid, ...rest] = elements(content)
  return {
    oid: text(oid),
    critical: rest.some((field) => field.tag === 0x01 && number(field) !== 0),
    value: rest.find((field) => field.tag === 0x04)?.content
  }
}

const decodePaging = (controls: ReadonlyArray<RequestControl>): Partial<DecodedRequest> => {
  const value = controls.find(({ oid }) => oid === pagingOid)?.value
  if (value === undefined) return {}
  const [size, cookie] = elements(elements(value)[0].content)
  return { paging: { size: number(size), cookie: cookie.content } }
}

const decodeBody = (operation: Operation, body: Element): Partial<DecodedRequest> => {
  if (operation === "unbind") return {}
  if (operation === "abandon") return { abandoned: number(body) }
  if (operation === "delete") return { dn: text(body) }
  const fields = elements(body.content)
  switch (operation) {
    case "bind": {
      const [, name, method] = fields
      if (method.tag === 0x80) return { dn: text(name), credentials: method.content }
      const [mechanism, credentials] = elements(method.content)
      return { dn: text(name), mechanism: text(mechanism), credentials: credentials?.content }
    }
    case "search": {
      const [base, scope, , sizeLimit, timeLimit, , filter, attributes] = fields
      return {
        dn: text(base),
        scope: (["base", "one", "sub", "children"] as const)[number(scope)],
        sizeLimit: number(sizeLimit),
        timeLimit: number(timeLimit),
        filter: filter.whole,
        attributes: elements(attributes.content).map(text)
      }
    }
    case "extended":
      return { oid: text(fields[0]), value: fields[1]?.content }
    default:
      return { dn: text(fields[0]) }
  }
}

/** Decodes the complete requests at the start of the bytes, such as those a relay recorded. Throws on other BER. */
export const decodeRequests = (bytes: Buffer): Array<DecodedRequest> =>
  elements(bytes).map(({ content, whole }) => {
    const [id, body, controlList] = elements(content)
    const operation = operations[body?.tag]
    if (operation === undefined) throw new Error(`Not an LDAP request: ${whole.toString("hex", 0, 32)}`)
    const controls = controlList === undefined ? [] : elements(controlList.content).map(decodeControl)
    const common = { id: number(id), operation, dn: "", attributes: [], controls, bytes: whole }
    return { ...common, ...decodeBody(operation, body), ...decodePaging(controls) }
  })

/** The read of the root DSE by which the client learns, once for each server, what it supports. */
export const isFeatureProbe = ({ operation, dn, attributes }: DecodedRequest): boolean =>
  operation === "search" && dn === "" && attributes.join() === "supportedControl,supportedExtension,namingContexts"

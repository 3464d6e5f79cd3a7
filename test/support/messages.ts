// Pure builders of the messages that a server sends (RFC 4511), with an encoder that shares nothing with the client's.

export type Bytes = string | Uint8Array

export interface Control {
  readonly oid: string
  readonly critical?: boolean | undefined
  readonly value?: Bytes | undefined
}

/** Success unless `code` says otherwise. */
export interface Result {
  readonly code?: number
  readonly matchedDn?: string
  readonly diagnostic?: string
  readonly referrals?: ReadonlyArray<string>
  readonly controls?: ReadonlyArray<Control>
  /** Of a bind response. */
  readonly saslCredentials?: Bytes
}

export interface Extension {
  readonly oid?: string
  readonly value?: Bytes
  readonly controls?: ReadonlyArray<Control>
}

export type Attributes = Readonly<Record<string, Bytes | ReadonlyArray<Bytes>>>

export const pagingOid = "1.2.840.113556.1.4.319"

const responseTags = {
  bind: 0x61,
  search: 0x65,
  modify: 0x67,
  add: 0x69,
  delete: 0x6b,
  modifyDn: 0x6d,
  compare: 0x6f,
  extended: 0x78
}
export type AnsweredOperation = keyof typeof responseTags

const bigEndian = (value: number): Array<number> =>
  value < 256 ? [value] : [...bigEndian(Math.floor(value / 256)), value % 256]

/** One BER element. */
export const element = (tag: number, ...content: ReadonlyArray<Bytes>): Buffer => {
  const body = Buffer.concat(content.map((part) => (typeof part === "string" ? Buffer.from(part) : part)))
  const length = bigEndian(body.length)
  return Buffer.concat([
    Buffer.from(body.length < 128 ? [tag, ...length] : [tag, 0x80 | length.length, ...length]),
    body
  ])
}

export const sequence = (...content: ReadonlyArray<Bytes>): Buffer => element(0x30, ...content)

export const octets = (value: Bytes): Buffer => element(0x04, value)

/** Zero or more. */
export const integer = (value: number, tag = 0x02): Buffer => {
  const digits = bigEndian(value)
  return element(tag, Buffer.from(digits[0] < 128 ? digits : [0, ...digits]))
}

const optional = (tag: number, value: Bytes | undefined): Bytes => (value === undefined ? "" : element(tag, value))

const control = ({ critical, oid, value }: Control): Buffer =>
  sequence(octets(oid), critical ? element(0x01, Buffer.of(0xff)) : "", optional(0x04, value))

/** The envelope around any operation. */
export const message = (id: number, operation: Bytes, controls: ReadonlyArray<Control> = []): Buffer =>
  sequence(integer(id), operation, controls.length === 0 ? "" : element(0xa0, ...controls.map(control)))

const resultFields = ({ code = 0, diagnostic = "", matchedDn = "", referrals }: Result): Array<Bytes> => [
  integer(code, 0x0a),
  octets(matchedDn),
  octets(diagnostic),
  referrals === undefined ? "" : element(0xa3, ...referrals.map(octets))
]

export const resultMessage = (id: number, operation: AnsweredOperation, result: Result = {}): Buffer =>
  message(
    id,
    element(responseTags[operation], ...resultFields(result), optional(0x87, result.saslCredentials)),
    result.controls
  )

export const entryMessage = (
  id: number,
  dn: string,
  attributes: Attributes = {},
  controls?: ReadonlyArray<Control>
): Buffer => {
  const list = Object.entries(attributes).map(([name, values]) =>
    sequence(octets(name), element(0x31, Buffer.concat([values].flat().map(octets))))
  )
  return message(id, element(0x64, octets(dn), sequence(...list)), controls)
}

export const referenceMessage = (id: number, urls: ReadonlyArray<string>): Buffer =>
  message(id, element(0x73, ...urls.map(octets)))

export const extendedMessage = (id: number, response: Result & Extension = {}): Buffer =>
  message(
    id,
    element(
      responseTags.extended,
      ...resultFields(response),
      optional(0x8a, response.oid),
      optional(0x8b, response.value)
    ),
    response.controls
  )

export const intermediateMessage = (id: number, { controls, oid, value }: Extension = {}): Buffer =>
  message(id, element(0x79, optional(0x80, oid), optional(0x81, value)), controls)

/** With the code `unavailable` unless another is given. */
export const noticeOfDisconnection = (result: Result = {}): Buffer =>
  extendedMessage(0, { code: 52, ...result, oid: "1.3.6.1.4.1.1466.20036" })

/** An empty cookie marks the last page. */
export const pagingControl = (cookie: Bytes = "", estimate = 0): Control => ({
  oid: pagingOid,
  value: sequence(integer(estimate), octets(cookie))
})

// What to try next, for each way in which connecting can fail.
import type { PeerCertificate } from "node:tls"
import { meaningOf } from "../../errors/resultTable.js"
import { ConnectionFailed, ConnectionLost, ProtocolViolation, TlsFailed } from "../../errors/transport.js"
import type { Endpoint } from "../../protocol/url.js"
import type { Credentials } from "../../services/connectionOptions.js"
import type { ConnectError } from "../../services/errors.js"

const byCode: ReadonlyArray<readonly [RegExp, string]> = [
  [/^ECONNREFUSED$/, "check the host and the port, and that the server is running"],
  [/^(?:ENOTFOUND|EAI_AGAIN)$/, "check the host's name"],
  [/^(?:EHOSTUNREACH|ENETUNREACH)$/, "check the address, and the route to it"],
  [/^(?:ENOENT|EACCES)$/, "check the socket's path and its permissions"],
  [/^ERR_TLS_CERT_ALTNAME_INVALID$/, "connect by a name in the certificate, or set `tls.servername`"],
  [/SELF_SIGNED|UNABLE_TO_(?:GET_ISSUER|VERIFY)/, "give its authority in `caPath` or `tls.ca`"],
  [/^CERT_(?:HAS_EXPIRED|NOT_YET_VALID)$/, "have the server's certificate renewed, or check this machine's clock"],
  [/PROTOCOL_VERSION|UNSUPPORTED_PROTOCOL/, "the server shares no version of TLS with `tls.minVersion`"],
  [/CERTIFICATE_REQUIRED/, "give a client certificate in `tls.cert` and `tls.key`"]
]

/** A clause to end a reason with, or nothing. */
export const adviceFor = (cause: unknown): string => {
  const { code = "", cert } = (cause ?? {}) as { readonly code?: string; readonly cert?: Partial<PeerCertificate> }
  const advice = byCode.find(([pattern]) => pattern.test(code))?.[1]
  // To one who connects by address, Node lists only the addresses in the certificate.
  const names = cert?.subjectaltname ?? cert?.subject?.CN
  return (names ? `; the certificate is for ${String(names)}` : "") + (advice ? `; ${advice}` : "")
}

/** A failure of the transport, with a clause added to its reason. Any other error stays as it is. */
export const withReason = <E>(error: E, advice: string): E => {
  for (const Class of [ConnectionFailed, ConnectionLost, TlsFailed, ProtocolViolation]) {
    if (error instanceof Class)
      return new Class({ ...error, cause: error.cause, reason: `${error.reason}; ${advice}` } as never) as E
  }
  return error
}

/** For a server that has never said a word of LDAP or TLS, and has hung up, kept silent or sent something else. */
export const withSchemeAdvice = <E>(error: E, { scheme }: Endpoint): E => {
  if (scheme === "ldapi") return error
  const advice =
    scheme === "ldaps"
      ? "the port may not speak ldaps: try ldap:// with `startTls: true`"
      : "the port may expect TLS from the start: try ldaps://"
  return withReason(error, advice)
}

/** The same error, with a clause added to its message. */
export const withAdvice = <E extends Error>(error: E, advice: string): E => {
  const message = error.message.replace(/\.?$/, () => `; ${advice}.`)
  if (error.message.includes(advice)) return error
  return Object.assign(error, { message, stack: error.stack?.replace(error.message, () => message) })
}

/** For the bind with which a layer starts, where the result code has no advice of its own. */
export const withBindAdvice = (error: ConnectError, { bindDn, sasl }: Credentials): ConnectError => {
  if (!("code" in error) || ("reason" in error && error.reason !== "Rejected")) return error
  if (meaningOf(error.code)?.advice) return error
  if (error._tag === "Busy" || error._tag === "Unavailable")
    return withAdvice(error, "try later, or list more servers in `url`")
  if (/\b(?:TLS|SSL|encrypt|secure|confidential)/i.test(error.diagnostic)) {
    return withAdvice(error, "turn on TLS with an ldaps:// URL or `startTls: true`")
  }
  if (sasl) return withAdvice(error, "check the options of `sasl`, and that the server offers the mechanism")
  if (bindDn && error._tag === "InsufficientAccessRights")
    return withAdvice(error, "have the server allow the account in `bindDn` to use LDAP")
  return withAdvice(
    error,
    bindDn
      ? "check `password`, and that `bindDn` is the account's whole DN or a name that the server takes"
      : "set `bindDn` and `password`, or `loginTemplate`"
  )
}

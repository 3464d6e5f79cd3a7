import { isIPv6 } from "node:net"

/** A server to connect to. */
export interface Endpoint {
  readonly scheme: "ldap" | "ldaps" | "ldapi"
  /** A name or an address, or for ldapi the socket's path. */
  readonly host: string
  readonly port: number
  readonly url: string
}

/** An LDAP URL (RFC 4516). The parts after the server matter only in a referral. */
export interface LdapUrl extends Endpoint {
  readonly dn: string
  readonly scope: string
  readonly filter: string
  /** All that follows the slash after the server, as it was written. */
  readonly path: string
}

const urlShape = /^(?:([a-z][a-z\d+.-]*):\/\/)?([^/?]*)(?:\/(.*))?$/is
const hostAndPort = /^(?:\[([^\]]+)\]|([\p{L}\p{N}_.-]+))(?::(.*))?$/u
const defaultSocket = "/var/run/slapd/ldapi"

const readServer = (scheme: Endpoint["scheme"], authority: string): Endpoint | string => {
  if (scheme === "ldapi") {
    const host = decodeURIComponent(authority) || defaultSocket
    return { scheme, host, port: 0, url: `ldapi://${encodeURIComponent(host)}` }
  }
  // The first call of `isIPv6` takes 5 ms.
  const match = hostAndPort.exec(/:.*:/.test(authority) && isIPv6(authority) ? `[${authority}]` : authority)
  if (!match || (match[1] !== undefined && !isIPv6(match[1]))) return "expected a host name or an address"
  const [, address, name, portText = scheme === "ldaps" ? "636" : "389"] = match
  const port = /^\d+$/.test(portText) ? Number(portText) : 0
  if (port < 1 || port > 65_535) return "the port must be a number from 1 to 65535"
  return { scheme, host: address ?? name, port, url: `${scheme}://${address ? `[${address}]` : name}:${port}` }
}

/** The URL, or what is wrong with it. A bare `host` or `host:port` is `ldap://`. */
export const parseUrl = (text: string): LdapUrl | string => {
  const match = urlShape.exec(text.trim())
  if (!match) return "expected a URL such as ldaps://host:636"
  const [, spelledScheme = "ldap", authority, path = ""] = match
  const scheme = spelledScheme.toLowerCase()
  if (scheme !== "ldap" && scheme !== "ldaps" && scheme !== "ldapi") return "the scheme must be ldap, ldaps or ldapi"
  if (scheme === "ldapi" && authority === "" && path !== "" && !path.includes("=")) {
    return "write each slash of the socket's path as %2F"
  }
  try {
    const server = readServer(scheme, authority)
    if (typeof server === "string") return server
    const [dn = "", , scope = "", filter = ""] = path.split("?").map(decodeURIComponent)
    return { ...server, dn, scope: scope.toLowerCase(), filter, path }
  } catch {
    return "a % is not followed by the hex digits of UTF-8 text"
  }
}

/** Commas and blanks separate URLs, but within a path only before another scheme. */
export const splitUrls = (text: string): ReadonlyArray<string> =>
  text.split(/[\s,]+(?=ldap[si]?:\/\/)/i).flatMap((part) => part.match(/[^\s,]*[^\s,/:]\/[^\s,].*|[^\s,]+/gs) ?? [])

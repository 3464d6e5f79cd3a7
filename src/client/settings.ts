import * as Schedule from "effect/Schedule"
import { isIP } from "node:net"
import type * as Tls from "node:tls"
import { quote } from "../errors/attempt.js"
import { deepestFilter, defaultMaxDepth } from "../model/filter/node.js"
import { type Endpoint, parseUrl } from "../protocol/url.js"
import type { ConnectionOptions, Credentials, ReferralOptions, RetryableError } from "../services/connectionOptions.js"
import { flag, integer, millis, oneOf, refuse, refuseMisspelled } from "../model/validate.js"
import { checkCredentials } from "./connect/credentials.js"

export interface PoolSettings {
  readonly max: number
  readonly maxInFlight: number
  readonly idleTimeout: number
  readonly maxLifetime: number
}

/** ConnectionOptions, checked, with defaults filled in and durations in milliseconds. */
export interface Settings {
  readonly endpoints: ReadonlyArray<Endpoint>
  readonly roundRobin: boolean
  readonly credentials: Credentials
  /** Whether to go on unbound if the server refuses an anonymous bind, as a service that only checks logins must. */
  readonly anonymousBindOptional: boolean
  readonly startTls: boolean
  readonly tls: Tls.ConnectionOptions | undefined
  readonly caPath: string | undefined
  readonly connectTimeout: number
  readonly timeout: number
  readonly keepAlive: number | false
  readonly localAddress: string | undefined
  readonly family: 4 | 6 | undefined
  readonly pool: PoolSettings
  readonly retry: Schedule.Schedule<unknown, RetryableError>
  readonly referrals: { readonly allows: (server: Endpoint) => boolean; readonly maxHops: number } | undefined
  readonly maxMessageSize: number
  readonly maxFilterDepth: number
  readonly spanDetails: boolean
}

const endpoint = (option: string, text: string): Endpoint => {
  if (typeof text !== "string") return refuse(option, "expected a URL such as ldaps://host:636")
  // The text is not quoted here, as it may hold a password.
  if (text.includes("@")) refuse(option, "a URL takes no credentials; use `bindDn` and `password`")
  const parsed = parseUrl(text)
  return typeof parsed === "string" ? refuse(option, `in ${quote(text)}, ${parsed}`) : parsed
}

const endpoints = (url: ConnectionOptions["url"]): ReadonlyArray<Endpoint> => {
  if (!Array.isArray(url)) return [endpoint("url", url as string)]
  if (url.length === 0) refuse("url", "the list is empty")
  return url.map((text, index) => endpoint(`url[${index}]`, text))
}

const referrals = ({ hosts, maxHops = 5 }: ReferralOptions): Settings["referrals"] => {
  if (!Array.isArray(hosts)) refuse("followReferrals.hosts", "expected the list of hosts that may be followed")
  const listed = hosts.map((text, index) => {
    const { host, port } = endpoint(`followReferrals.hosts[${index}]`, text)
    return { host: host.toLowerCase(), port: isIP(text) === 0 && /:\d+\/?$/.test(text) ? port : undefined }
  })
  return {
    maxHops: integer("followReferrals.maxHops", maxHops, 1),
    allows: (server) =>
      server.scheme !== "ldapi" &&
      listed.some(({ host, port = server.port }) => host === server.host.toLowerCase() && port === server.port)
  }
}

const retry = (schedule: ConnectionOptions["retry"]): Settings["retry"] => {
  if (schedule === undefined) return Schedule.intersect(Schedule.jittered(Schedule.exponential(50)), Schedule.recurs(5))
  return Schedule.isSchedule(schedule) ? schedule : refuse("retry", "expected a Schedule")
}

/** Throws InvalidConfig or InvalidDn. */
export const toSettings = (options: ConnectionOptions): Settings => {
  refuseMisspelled(options, ["url", "bindDn", "password", "sasl", "startTls", "tls", "caPath", "connectTimeout"])
  const { pool = {}, keepAlive = 60_000, localAddress, tls } = options
  if (localAddress !== undefined && isIP(localAddress) === 0) refuse("localAddress", "expected an IP address")
  if (tls !== undefined && (typeof tls !== "object" || tls === null)) {
    refuse("tls", "expected Node's TLS options; an ldaps:// URL or `startTls` turns TLS on")
  }
  return {
    endpoints: endpoints(options.url),
    roundRobin: oneOf("strategy", options.strategy ?? "failover", ["failover", "roundRobin"]) === "roundRobin",
    credentials: checkCredentials(options),
    anonymousBindOptional: "loginTemplate" in options && options.loginTemplate !== undefined,
    startTls: flag("startTls", options.startTls),
    tls,
    caPath: options.caPath,
    connectTimeout: millis("connectTimeout", options.connectTimeout ?? 10_000),
    timeout: millis("timeout", options.timeout ?? 30_000),
    keepAlive: keepAlive === false ? false : millis("keepAlive", keepAlive),
    localAddress,
    family: options.family === undefined ? undefined : oneOf("family", options.family, [4, 6]),
    pool: {
      max: integer("pool.max", pool.max ?? 4, 1),
      // OpenLDAP drops an anonymous connection that has more than 100 requests waiting.
      maxInFlight: integer("pool.maxInFlight", pool.maxInFlight ?? 64, 1),
      idleTimeout: millis("pool.idleTimeout", pool.idleTimeout ?? "2 minutes"),
      maxLifetime: millis("pool.maxLifetime", pool.maxLifetime ?? "30 minutes")
    },
    retry: retry(options.retry),
    referrals: options.followReferrals ? referrals(options.followReferrals) : undefined,
    maxMessageSize: integer("maxMessageSize", options.maxMessageSize ?? 256 * 2 ** 20, 1),
    maxFilterDepth: integer("maxFilterDepth", options.maxFilterDepth ?? defaultMaxDepth, 1, deepestFilter),
    spanDetails: flag("spanDetails", options.spanDetails)
  }
}

export const usesTls = ({ startTls }: Settings, { scheme }: Endpoint): boolean =>
  scheme === "ldaps" || (scheme === "ldap" && startTls)

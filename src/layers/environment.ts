import * as Config from "effect/Config"
import type { ConnectionOptions } from "../services/connectionOptions.js"
import type { ExpressOptions } from "../services/ExpressConfig.js"
import { searchMatches, searchOperators } from "../express/config.js"

const list = (name: string): Config.Config<ReadonlyArray<string>> =>
  Config.map(Config.string(name), (text) => text.split(/[\s,]+/).filter((item) => item !== ""))

/** Commas and blanks separate URLs, but within a path only before another scheme. */
const splitUrls = (text: string): ReadonlyArray<string> =>
  text.split(/[\s,]+(?=ldap[si]?:\/\/)/i).flatMap((part) => part.match(/[^\s,]*[^\s,/:]\/[^\s,].*|[^\s,]+/gs) ?? [])

const urls = (name: string): Config.Config<ReadonlyArray<string>> => Config.map(Config.string(name), splitUrls)

const optional = <A>(config: Config.Config<A>): Config.Config<A | undefined> => Config.withDefault(config, undefined)

export const environment = (): Config.Config<ConnectionOptions & ExpressOptions> =>
  Config.all({
    url: urls("LDAP_URL"),
    bindDn: optional(Config.string("LDAP_BIND_DN")),
    password: optional(Config.redacted("LDAP_PASSWORD")),
    startTls: optional(Config.boolean("LDAP_START_TLS")),
    caPath: optional(Config.string("LDAP_CA_PATH")),
    connectTimeout: optional(Config.duration("LDAP_CONNECT_TIMEOUT")),
    timeout: optional(Config.duration("LDAP_TIMEOUT")),
    passwordPolicy: optional(Config.boolean("LDAP_PASSWORD_POLICY")),
    reuseLoginConnections: optional(Config.boolean("LDAP_REUSE_LOGIN_CONNECTIONS")),
    pool: Config.all({ max: optional(Config.integer("LDAP_POOL_MAX")) }),
    base: Config.string("LDAP_BASE"),
    searchAttributes: optional(list("LDAP_SEARCH_ATTRIBUTES")),
    searchOperator: optional(Config.literal(...searchOperators)("LDAP_SEARCH_OPERATOR")),
    searchMatch: optional(Config.literal(...searchMatches)("LDAP_SEARCH_MATCH")),
    extraAttributes: optional(list("LDAP_EXTRA_ATTRIBUTES")),
    onlyAttributes: optional(list("LDAP_ONLY_ATTRIBUTES")),
    sortBy: optional(list("LDAP_SORT_BY")),
    loginAttributes: optional(list("LDAP_LOGIN_ATTRIBUTES")),
    loginFilter: optional(Config.string("LDAP_LOGIN_FILTER")),
    loginTemplate: optional(Config.string("LDAP_LOGIN_TEMPLATE"))
  })

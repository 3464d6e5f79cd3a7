import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import { InvalidConfig } from "../errors/input.js"
import { InvalidCredentials } from "../errors/results.js"
import { type Entry, EntryValue } from "../model/entryValue.js"
import * as Filter from "../model/Filter.js"
import { resolveFilter } from "../model/filter/input.js"
import { reveal } from "../model/secrets.js"
import type { AuthenticateError, SearchError } from "../services/errors.js"
import type { ExpressConfigService } from "../services/ExpressConfig.js"
import type { LdapConnectionService } from "../services/LdapConnection.js"
import type { ExpressSearchOptions, LdapExpressService } from "../services/LdapExpress.js"
import { fillLoginTemplate, isAccountTemplate } from "./loginTemplate.js"
import type { Searches } from "./search.js"

const rejected = (): InvalidCredentials => new InvalidCredentials({ operation: "bind" })

/** The error carries no DN: that would show that the user exists, or with a template, what was typed. */
const nameless = (error: AuthenticateError): AuthenticateError => {
  if (error._tag === "InvalidCredentials") return new InvalidCredentials({ ...error, dn: "", matchedDn: "" })
  // The entry has no password, or the login is one that its attribute cannot hold.
  return error._tag === "InappropriateAuthentication" || error._tag === "InvalidDNSyntax" ? rejected() : error
}

/** Each login by template has a connection to itself, so only so many run at once. */
const mostTemplateLogins = 4

const isText = (value: unknown): value is string => typeof value === "string" && value !== "" && value.isWellFormed()

export const makeAuthenticate = (
  connection: LdapConnectionService,
  config: ExpressConfigService,
  findOne: Searches["findOne"]
): LdapExpressService["authenticate"] => {
  const { loginAttributes = config.searchAttributes, loginFilter, loginTemplate } = config

  const templateLogins = Effect.unsafeMakeSemaphore(mostTemplateLogins)

  const findUser = (
    filter: Filter.Filter,
    options?: ExpressSearchOptions
  ): Effect.Effect<Option.Option<Entry>, SearchError> => {
    const whole =
      loginFilter === undefined
        ? Effect.succeed(filter)
        : Effect.map(resolveFilter(loginFilter), (more) => Filter.and(filter, more))
    return Effect.flatMap(whole, (filter) => findOne({ ...options, filter })).pipe(
      Effect.catchTag("TooManyResults", ({ dns }) =>
        Effect.as(
          Effect.logWarning(`A login was refused, as it matches several entries: ${dns.join("; ")}`),
          Option.none()
        )
      )
    )
  }

  const bySearch = (login: string, password: string): Effect.Effect<Entry, AuthenticateError> => {
    if (loginAttributes.length === 0) {
      return new InvalidConfig({
        option: "loginAttributes",
        reason: "set it, `searchAttributes` or `loginTemplate` to log in"
      })
    }
    return Effect.flatMap(findUser(Filter.or(...loginAttributes.map((name) => Filter.equal(name, login)))), (user) =>
      Option.isNone(user)
        ? rejected()
        : Effect.mapBoth(connection.checkPassword(user.value.dn, password), {
            onFailure: nameless,
            onSuccess: () => user.value
          })
    )
  }

  const ownEntry = (
    template: string,
    login: string,
    bindDn: string
  ): Effect.Effect<Option.Option<Entry>, SearchError> => {
    // Active Directory looks for an explicit principal name before it tries the account name.
    if (isAccountTemplate(template)) {
      return Effect.flatMap(findUser(Filter.equal("userPrincipalName", bindDn)), (user) =>
        Option.isSome(user) ? Effect.succeed(user) : findUser(Filter.equal("sAMAccountName", login))
      )
    }
    // A user who may not read their own entry has still proved who they are, unless a filter had to be met.
    const unread = loginFilter === undefined ? Option.some(new EntryValue(bindDn, [], "server")) : Option.none()
    return findUser(Filter.present("objectClass"), { base: bindDn, scope: "base" }).pipe(
      Effect.catchTags({ NoSuchObject: () => Effect.succeedNone, InsufficientAccessRights: () => Effect.succeedNone }),
      Effect.map(Option.orElse(() => unread))
    )
  }

  const byTemplate = (template: string, login: string, password: string): Effect.Effect<Entry, AuthenticateError> => {
    const bindDn = fillLoginTemplate(template, login)
    if (bindDn === undefined) return rejected()
    return connection
      .runAs({ bindDn, password: Redacted.make(password) }, ownEntry(template, login, bindDn))
      .pipe(
        templateLogins.withPermits(1),
        Effect.mapError(nameless),
        Effect.flatMap(
          Option.match({ onNone: (): Effect.Effect<Entry, InvalidCredentials> => rejected(), onSome: Effect.succeed })
        )
      )
  }

  return (login, secret) =>
    Effect.suspend(() => {
      const password = reveal(secret)
      if (!isText(login) || !isText(password)) return rejected()
      return loginTemplate === undefined ? bySearch(login, password) : byTemplate(loginTemplate, login, password)
    })
}

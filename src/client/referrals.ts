import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Referral } from "../errors/results.js"
import { checkDn } from "../model/checks.js"
import { type LdapUrl, parseUrl } from "../protocol/url.js"
import { usesTls } from "./settings.js"
import { lazyPool } from "./directory.js"
import type { Route } from "./route.js"

/** The servers that a referral names and the caller has listed, or none if it is only to be reported. */
export const followable = ({ settings, hops, transaction }: Route, urls: ReadonlyArray<string>): Array<LdapUrl> => {
  const { referrals } = settings
  if (referrals === undefined || transaction !== undefined || hops >= referrals.maxHops) return []
  return urls
    .filter((text) => /^ldaps?:\/\//i.test(text))
    .map(parseUrl)
    .filter((url): url is LdapUrl => typeof url !== "string" && referrals.allows(url) && checkDn(url.dn) === undefined)
}

/** A route to the first of these servers that answers, with the same credentials. From TLS it goes only to TLS. */
export const referredRoute = (
  from: Route,
  targets: ReadonlyArray<LdapUrl>
): Effect.Effect<Route, never, Scope.Scope> => {
  const { servername, ...tls } = from.settings.tls ?? {}
  const settings = {
    ...from.settings,
    // URLs may name the entry differently, and the request can carry only one name.
    endpoints: targets.filter(({ dn }) => dn === targets[0].dn),
    roundRobin: false,
    startTls: from.settings.endpoints.some((endpoint) => usesTls(from.settings, endpoint)),
    tls
  }
  return Effect.map(lazyPool(settings, { bind: "lenient" }), (pool) => ({ settings, pool, hops: from.hops + 1 }))
}

export const targetsOf = (route: Route, error: unknown): Array<LdapUrl> =>
  error instanceof Referral ? followable(route, error.referrals) : []

/** Runs an operation and, if the answer is a referral that may be followed, runs it again there. */
export const followingReferrals = <A, E>(
  route: Route,
  run: (route: Route, target?: LdapUrl) => Effect.Effect<A, E>,
  target?: LdapUrl
): Effect.Effect<A, E> => {
  if (route.settings.referrals === undefined) return run(route, target)
  return Effect.catchAll(run(route, target), (error) => {
    const targets = targetsOf(route, error)
    if (targets.length === 0) return Effect.fail(error)
    return Effect.scoped(
      Effect.flatMap(referredRoute(route, targets), (next) => followingReferrals(next, run, targets[0]))
    )
  })
}

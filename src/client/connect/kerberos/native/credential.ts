import { randomUUID } from "node:crypto"
import type { TicketSource } from "../source.js"
import { bufferOf, type Handle, kerberosMechanism, NameType, usageInitiate } from "./declarations.js"
import { importName, library, releaseName, unread } from "./library.js"
import { callApart } from "./threads.js"

/** A client's tickets, which must be freed. */
export interface Credential {
  readonly handle: Handle
  /** How long they last. */
  readonly seconds: number
  free(): void
}

/** A cache in memory outlives the credential that filled it. */
const destroyCache = (name: string): void => {
  const { openKerberos, resolveCache, destroyCache, closeKerberos } = library()
  const [kerberos, cache]: Array<[Handle]> = [[null], [null]]
  if (openKerberos(kerberos) !== 0) return
  if (resolveCache(kerberos[0], name, cache) === 0) destroyCache(kerberos[0], cache[0])
  closeKerberos(kerberos[0])
}

/** Asks the KDC, unless the source is a cache. Throws a GssFault. */
export const acquire = async (source: TicketSource, signal: AbortSignal): Promise<Credential> => {
  const { principal, keytab, password } = source
  const { releaseCredential } = library()
  // Without a cache of its own a keytab would use the default one, and fail if that holds someone else.
  const ownCache = keytab === undefined ? undefined : `MEMORY:effect-ldap-${randomUUID()}`
  const items = [
    { key: "client_keytab", value: keytab && `FILE:${keytab}` },
    { key: "ccache", value: ownCache ?? source.cache }
  ].filter(({ value }) => value !== undefined)
  const store = items.length > 0 ? { count: items.length, elements: items } : null
  // Left to choose, the library would try a wrong password once for each of its mechanisms.
  const request = [0, { count: 1, elements: kerberosMechanism }, usageInitiate]
  const name = principal === undefined ? null : importName(principal, NameType.principal)
  let handle: Handle = null
  const free = (): void => {
    if (handle) releaseCredential(unread, [handle])
    if (ownCache) destroyCache(ownCache)
  }
  try {
    const inputs =
      password === undefined
        ? [name, ...request, store]
        : [name, bufferOf(new TextEncoder().encode(password)), ...request]
    const call = password === undefined ? "acquireFrom" : "acquireWithPassword"
    const { outputs, fault } = await callApart("acquire", call, [...inputs, [null], null, [0]], signal)
    if (fault) throw fault
    const [[acquired], , [seconds]] = outputs.slice(inputs.length) as [[Handle], null, [number]]
    return { handle: (handle = acquired), seconds, free }
  } catch (fault) {
    free()
    throw fault
  } finally {
    releaseName(name)
  }
}

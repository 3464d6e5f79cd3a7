// A domain controller that keeps to Windows' default query policy, as MS-ADTS 3.1.1.3 describes it.
import { Effect } from "effect"
import { Ldap } from "effect-ldap"
import { scopedScripted } from "../support/directory.js"
import type { Attributes, Handler, Reply, ScriptedRequest } from "../support/scripted.js"

export const root = "DC=ad,DC=example,DC=com"

const maxPageSize = 1000
const maxValRange = 1500

export interface Found {
  readonly dn: string
  readonly attributes: Attributes
}

/** A long list comes in slices. Asked for by its plain name, that name comes too, without values. */
const sliced = (attributes: Attributes, wanted: ReadonlyArray<string>): Attributes =>
  Object.fromEntries(
    Object.entries(attributes).flatMap(([name, values]) => {
      const range = wanted.find((asked) => asked.startsWith(`${name};range=`))
      if (!range && wanted.length > 0 && !wanted.includes("*") && !wanted.includes(name)) return []
      if (!Array.isArray(values) || (!range && values.length <= maxValRange)) return [[name, values]]
      const first = range ? parseInt(range.split("=")[1]) : 0
      const last = first + maxValRange < values.length ? first + maxValRange - 1 : "*"
      const slice = [`${name};range=${first}-${last}`, values.slice(first, first + maxValRange)]
      return wanted.includes(name) ? [[name, []], slice] : [slice]
    })
  )

/** Answers a search. Paged, a result of several pages has an empty one after its first. */
export const answer = (
  { attributes, dn, paging, scope }: ScriptedRequest,
  reply: Reply,
  found: ReadonlyArray<Found>
) => {
  const cookie = paging?.cookie.toString() ?? ""
  if (cookie.endsWith("pause")) return reply.page(String(parseInt(cookie)))
  const start = Number(cookie)
  const end = start + Math.min(paging?.size ?? maxPageSize, maxPageSize)
  for (const entry of found.slice(start, end)) reply.entry(entry.dn, sliced(entry.attributes, attributes))
  if (dn === root && scope === "sub") reply.reference(`ldap://127.0.0.1:1/DC=ForestDnsZones,${root}`)
  if (paging === undefined) return reply.result({ code: end < found.length ? 4 : 0 })
  reply.page(end >= found.length ? "" : start === 0 ? `${end} pause` : String(end))
}

/** A scripted server, and an anonymous client of it. */
export const scopedDomain = (handler: Handler) =>
  Effect.gen(function* () {
    const server = yield* scopedScripted((request, reply) =>
      request.operation === "bind" || request.operation === "unbind" ? undefined : handler(request, reply)
    )
    return { server, ldap: yield* Ldap.make({ url: server.url, base: root }) }
  })

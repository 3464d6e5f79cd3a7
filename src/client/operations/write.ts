import * as Effect from "effect/Effect"
import type { Operation } from "../../errors/attempt.js"
import type { InvalidConfig, InvalidDn, InvalidEntry } from "../../errors/input.js"
import type { Attribute } from "../../model/attribute.js"
import type { Change } from "../../model/Change.js"
import { checkChange } from "../../model/checks.js"
import { Oid } from "../../model/oids.js"
import { userAttributes } from "../../model/operational.js"
import { isSecretAttribute } from "../../model/secrets.js"
import { valueToText } from "../../model/value.js"
import * as Requests from "../../protocol/requests.js"
import type { AddError, DeleteError, ModifyDnError, ModifyError, WriteError } from "../../services/errors.js"
import type { Acknowledgement, RequestOptions } from "../../services/requests.js"
import { raise, validating } from "../../model/validate.js"
import { type CallOptions, toCallOptions } from "../requestOptions.js"
import { exchange, successOf } from "../singleRequest.js"
import { followingReferrals } from "../referrals.js"
import type { Route } from "../route.js"

interface ErrorsByTag {
  readonly Add: AddError
  readonly Modify: ModifyError
  readonly Delete: DeleteError
  readonly ModifyDn: ModifyDnError
}

export const operationOf = {
  Add: "add",
  Modify: "modify",
  Delete: "delete",
  ModifyDn: "modifyDn"
} as const satisfies Record<Change["_tag"], Operation>

/** The attributes and values that a change carries. */
export const contentOf = (change: Change): ReadonlyArray<Attribute> => {
  if (change._tag === "Add") return change.entry.attributes
  return change._tag === "Modify"
    ? change.modifications.map(({ attribute, values }) => ({ name: attribute, values }))
    : []
}

const secretsOf = (change: Change): ReadonlyArray<string> =>
  contentOf(change).flatMap(({ name, values }) => (isSecretAttribute(name) ? values.map(valueToText) : []))

const requestFor = (change: Change, dn: string, { controls }: CallOptions): Requests.Request => {
  switch (change._tag) {
    case "Add": {
      const relaxed = controls.some(({ oid }) => oid === Oid.relax)
      return Requests.add(dn, userAttributes(change.entry, change.entry.attributes, relaxed))
    }
    case "Modify":
      return Requests.modify(dn, change.modifications)
    case "Delete":
      return Requests.remove(dn)
    case "ModifyDn":
      return Requests.modifyDn(dn, change.newRdn, change.deleteOldRdn, change.newParent)
  }
}

const checked = validating<InvalidConfig | InvalidDn | InvalidEntry>()

/** Sends one change, which is built here so that what it is built from is checked too. */
export const write = <C extends Change>(
  route: Route,
  build: () => C,
  requestOptions: RequestOptions | undefined
): Effect.Effect<Acknowledgement, ErrorsByTag[C["_tag"]]> => {
  const written: Effect.Effect<Acknowledgement, WriteError> = checked(() => {
    const change = build()
    raise(checkChange(change))
    const given = toCallOptions(route.settings, requestOptions)
    return followingReferrals(route, ({ settings, pool, transaction }, target) => {
      const options = transaction ? { ...given, controls: [...given.controls, transaction.control] } : given
      const attempt = { operation: operationOf[change._tag], dn: target?.dn || change.dn }
      const success = successOf(attempt, () => secretsOf(change))
      return exchange(settings, transaction?.pool ?? pool, options, {
        kind: "write",
        attempt,
        request: requestFor(change, attempt.dn, options),
        interpret: (result) =>
          Effect.map(success(result), ({ controls }) => {
            if (transaction) transaction.hasWrites = true
            return { controls }
          })
      })
    })
  })
  return written as Effect.Effect<Acknowledgement, ErrorsByTag[C["_tag"]]>
}

import * as Effect from "effect/Effect"
import { errorForResult } from "../../errors/byOperation.js"
import type { InvalidConfig, InvalidDn, InvalidEntry } from "../../errors/input.js"
import { resultTable } from "../../errors/resultTable.js"
import { checkDn, checkValues } from "../../model/checks.js"
import { isSecretAttribute } from "../../model/secrets.js"
import { toValue, type ValueInput, valueToText } from "../../model/value.js"
import * as Requests from "../../protocol/requests.js"
import type { CompareError } from "../../services/errors.js"
import type { RequestOptions } from "../../services/requests.js"
import { detailsOf } from "../resultDetails.js"
import { raise, validating } from "../../model/validate.js"
import { toCallOptions } from "../requestOptions.js"
import { exchange } from "../singleRequest.js"
import { followingReferrals } from "../referrals.js"
import type { Route } from "../route.js"

export const compare = (
  route: Route,
  dn: string,
  attribute: string,
  input: ValueInput,
  requestOptions: RequestOptions | undefined
): Effect.Effect<boolean, CompareError> =>
  validating<InvalidConfig | InvalidDn | InvalidEntry>()(() => {
    const value = toValue(input)
    raise(checkDn(dn) ?? checkValues(dn, attribute, [value]))
    const options = toCallOptions(route.settings, requestOptions)
    const secrets = isSecretAttribute(attribute) ? [valueToText(value)] : []
    return followingReferrals(route, ({ settings, pool }, target) => {
      const attempt = { operation: "compare", dn: target?.dn || dn } as const
      return exchange(settings, pool, options, {
        kind: "read",
        attempt,
        request: Requests.compare(attempt.dn, attribute, value),
        interpret: (result) =>
          result.code === resultTable.CompareTrue.code || result.code === resultTable.CompareFalse.code
            ? Effect.succeed(result.code === resultTable.CompareTrue.code)
            : Effect.fail(errorForResult(detailsOf(attempt, result, secrets)))
      })
    })
  })

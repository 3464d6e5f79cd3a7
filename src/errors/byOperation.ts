import type { Operation } from "./attempt.js"
import type { ResultDetails } from "./resultError.js"
import * as results from "./results.js"
import { nameOf } from "./resultTable.js"

const any = [
  "OperationsError",
  "ProtocolError",
  "StrongerAuthRequired",
  "Referral",
  "AdminLimitExceeded",
  "UnavailableCriticalExtension",
  "ConfidentialityRequired",
  "InvalidDNSyntax",
  "InappropriateAuthentication",
  "InsufficientAccessRights",
  "Busy",
  "Unavailable",
  "UnwillingToPerform",
  "Other"
] as const

const onEntry = [
  ...any,
  "NoSuchObject",
  "AliasProblem",
  "AliasDereferencingProblem",
  "LoopDetect",
  "Canceled",
  "AssertionFailed",
  "AuthorizationDenied"
] as const

const withValues = [
  ...onEntry,
  "NoSuchAttribute",
  "UndefinedAttributeType",
  "InappropriateMatching",
  "InvalidAttributeSyntax"
] as const

const writing = [
  ...withValues,
  "ConstraintViolation",
  "AttributeOrValueExists",
  "NamingViolation",
  "ObjectClassViolation"
] as const

/** The result errors of each operation. Both the types and the run-time choice come from this one table. */
const expected = {
  bind: [...any, "AuthMethodNotSupported", "InvalidCredentials"],
  search: [
    ...withValues,
    "TimeLimitExceeded",
    "SizeLimitExceeded",
    "SortControlMissing",
    "OffsetRangeError",
    "VirtualListViewError",
    "SyncRefreshRequired"
  ],
  compare: withValues,
  add: [...writing, "EntryAlreadyExists"],
  // Active Directory answers EntryAlreadyExists to a member or an account name that is there already.
  modify: [...writing, "NotAllowedOnRDN", "ObjectClassModsProhibited", "EntryAlreadyExists"],
  delete: [...onEntry, "NotAllowedOnNonLeaf", "ConstraintViolation"],
  modifyDn: [...writing, "EntryAlreadyExists", "NotAllowedOnNonLeaf", "NotAllowedOnRDN", "AffectsMultipleDSAs"],
  // The end of a transaction reports the error of whichever write failed.
  extended: [
    ...writing,
    "EntryAlreadyExists",
    "NotAllowedOnNonLeaf",
    "NotAllowedOnRDN",
    "ObjectClassModsProhibited",
    "AffectsMultipleDSAs",
    "InvalidCredentials",
    "NoSuchOperation",
    "TooLate",
    "CannotCancel"
  ]
} as const satisfies Record<Operation, ReadonlyArray<keyof typeof results>>

/** The errors with which a server can answer an operation. */
export type ResultErrorOf<Op extends Operation> =
  InstanceType<(typeof results)[(typeof expected)[Op][number]]> | results.UnexpectedResult

export const errorForResult = <Op extends Operation>(
  details: ResultDetails & { readonly operation: Op; readonly code: number }
): ResultErrorOf<Op> => {
  const name = expected[details.operation].find((candidate) => candidate === nameOf(details.code))
  return new results[name ?? "UnexpectedResult"](details) as ResultErrorOf<Op>
}

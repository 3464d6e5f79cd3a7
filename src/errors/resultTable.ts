interface Meaning {
  readonly code: number
  readonly description: string
  readonly advice?: string
}

export const resultTable = {
  Success: { code: 0, description: "the operation succeeded" },
  OperationsError: { code: 1, description: "the request is out of sequence with others, or needs a bind first" },
  ProtocolError: { code: 2, description: "the server does not understand the request" },
  TimeLimitExceeded: {
    code: 3,
    description: "the time limit ran out before the search was complete",
    advice: "narrow the search or raise `timeLimit`"
  },
  SizeLimitExceeded: {
    code: 4,
    description: "the server's size limit cut the result short",
    advice: "narrow the search, set `sizeLimit`, or have the server's limit raised"
  },
  CompareFalse: { code: 5, description: "the entry does not hold the value" },
  CompareTrue: { code: 6, description: "the entry holds the value" },
  AuthMethodNotSupported: { code: 7, description: "the server does not offer this way to authenticate" },
  StrongerAuthRequired: {
    code: 8,
    description: "the server requires stronger authentication",
    advice: "turn on TLS with an ldaps:// URL or `startTls: true`, and bind with `bindDn`"
  },
  Referral: {
    code: 10,
    description: "another server holds the entry",
    advice: "connect to the server in `referrals`, or list it in `followReferrals`"
  },
  AdminLimitExceeded: { code: 11, description: "the request exceeds an administrative limit" },
  UnavailableCriticalExtension: { code: 12, description: "the server does not support a critical control" },
  ConfidentialityRequired: {
    code: 13,
    description: "the operation needs an encrypted connection",
    advice: "turn on TLS with an ldaps:// URL or `startTls: true`"
  },
  SaslBindInProgress: { code: 14, description: "the SASL exchange needs another step" },
  NoSuchAttribute: { code: 16, description: "the entry has no such attribute or value" },
  UndefinedAttributeType: { code: 17, description: "the schema has no such attribute" },
  InappropriateMatching: { code: 18, description: "the attribute has no matching rule for this use" },
  ConstraintViolation: { code: 19, description: "a value breaks one of the server's constraints" },
  AttributeOrValueExists: { code: 20, description: "the entry already holds the value" },
  InvalidAttributeSyntax: { code: 21, description: "a value does not fit its attribute's syntax" },
  NoSuchObject: { code: 32, description: "the entry, or one above it, does not exist" },
  AliasProblem: { code: 33, description: "an alias names no entry" },
  InvalidDNSyntax: { code: 34, description: "the server does not accept the DN" },
  AliasDereferencingProblem: { code: 36, description: "an alias cannot be followed" },
  InappropriateAuthentication: {
    code: 48,
    description: "the server does not allow this kind of bind",
    advice: "set `bindDn` and `password`"
  },
  InvalidCredentials: { code: 49, description: "the credentials were not accepted" },
  InsufficientAccessRights: { code: 50, description: "the bound identity lacks the right to do this" },
  Busy: { code: 51, description: "the server is too busy" },
  Unavailable: { code: 52, description: "the server is shutting down or partly offline" },
  UnwillingToPerform: { code: 53, description: "the server is unwilling to do this" },
  LoopDetect: { code: 54, description: "aliases or referrals form a loop" },
  SortControlMissing: { code: 60, description: "a virtual list view needs a sort control" },
  OffsetRangeError: { code: 61, description: "the offset lies outside the list" },
  NamingViolation: { code: 64, description: "the entry's name breaks the naming rules" },
  ObjectClassViolation: { code: 65, description: "the entry does not fit its object classes" },
  NotAllowedOnNonLeaf: { code: 66, description: "the entry has children" },
  NotAllowedOnRDN: { code: 67, description: "the change touches a value that names the entry", advice: "use `rename`" },
  EntryAlreadyExists: { code: 68, description: "an entry with this name exists" },
  ObjectClassModsProhibited: { code: 69, description: "the entry's structural class cannot be changed" },
  AffectsMultipleDSAs: { code: 71, description: "the change would span several servers" },
  VirtualListViewError: { code: 76, description: "the server cannot give this view of the list" },
  Other: { code: 80, description: "the server had an internal error" },
  Canceled: { code: 118, description: "the operation was cancelled" },
  NoSuchOperation: { code: 119, description: "the operation to cancel is not running" },
  TooLate: { code: 120, description: "it is too late to cancel the operation" },
  CannotCancel: { code: 121, description: "the operation cannot be cancelled" },
  AssertionFailed: {
    code: 122,
    description: "the entry does not match the assertion",
    advice: "read the entry again and repeat the change"
  },
  AuthorizationDenied: { code: 123, description: "the bound identity may not act as the proxied one" },
  SyncRefreshRequired: { code: 4096, description: "the server can no longer resume from this cookie" }
} as const satisfies Record<string, Meaning>

export type ResultName = keyof typeof resultTable

const names = new Map<number, ResultName>(
  Object.entries(resultTable).map(([name, { code }]) => [code, name as ResultName])
)

export const nameOf = (code: number): ResultName | undefined => names.get(code)

export const meaningOf = (code: number): Meaning | undefined => {
  const name = names.get(code)
  return name && resultTable[name]
}

import { resultError, type ResultDetails } from "./resultError.js"

/** Result code 1: the request is out of sequence with others, or needs a bind first. */
export class OperationsError extends resultError("OperationsError") {}

/** Result code 2: the server does not understand the request. */
export class ProtocolError extends resultError("ProtocolError") {}

/** Result code 3: the time limit ran out before the search was complete. */
export class TimeLimitExceeded extends resultError("TimeLimitExceeded") {}

/** Result code 7: the server does not offer this way to authenticate. */
export class AuthMethodNotSupported extends resultError("AuthMethodNotSupported") {}

/** Result code 8: the server requires stronger authentication. */
export class StrongerAuthRequired extends resultError("StrongerAuthRequired") {}

/** Result code 10: another server holds the entry. */
export class Referral extends resultError("Referral") {}

/** Result code 11: the request exceeds an administrative limit. */
export class AdminLimitExceeded extends resultError("AdminLimitExceeded") {}

/** Result code 12: the server does not support a critical control. */
export class UnavailableCriticalExtension extends resultError("UnavailableCriticalExtension") {}

/** Result code 13: the operation needs an encrypted connection. */
export class ConfidentialityRequired extends resultError("ConfidentialityRequired") {}

/** Result code 16: the entry has no such attribute or value. */
export class NoSuchAttribute extends resultError("NoSuchAttribute") {}

/** Result code 17: the schema has no such attribute. */
export class UndefinedAttributeType extends resultError("UndefinedAttributeType") {}

/** Result code 18: the attribute has no matching rule for this use. */
export class InappropriateMatching extends resultError("InappropriateMatching") {}

/** Result code 19: a value breaks one of the server's constraints. */
export class ConstraintViolation extends resultError("ConstraintViolation") {}

/** Result code 20: the entry already holds the value. */
export class AttributeOrValueExists extends resultError("AttributeOrValueExists") {}

/** Result code 21: a value does not fit its attribute's syntax. */
export class InvalidAttributeSyntax extends resultError("InvalidAttributeSyntax") {}

/** Result code 32: the entry, or one above it, does not exist. */
export class NoSuchObject extends resultError("NoSuchObject") {}

/** Result code 33: an alias names no entry. */
export class AliasProblem extends resultError("AliasProblem") {}

/** Result code 34: the server does not accept the DN. */
export class InvalidDNSyntax extends resultError("InvalidDNSyntax") {}

/** Result code 36: an alias cannot be followed. */
export class AliasDereferencingProblem extends resultError("AliasDereferencingProblem") {}

/** Result code 48: the server does not allow this kind of bind. */
export class InappropriateAuthentication extends resultError("InappropriateAuthentication") {}

/** Result code 50: the bound identity lacks the right to do this. */
export class InsufficientAccessRights extends resultError("InsufficientAccessRights") {}

/** Result code 51: the server is too busy. */
export class Busy extends resultError("Busy") {}

/** Result code 52: the server is shutting down or partly offline. */
export class Unavailable extends resultError("Unavailable") {}

/** Result code 53: the server is unwilling to do this. */
export class UnwillingToPerform extends resultError("UnwillingToPerform") {}

/** Result code 54: aliases or referrals form a loop. */
export class LoopDetect extends resultError("LoopDetect") {}

/** Result code 60: a virtual list view needs a sort control. */
export class SortControlMissing extends resultError("SortControlMissing") {}

/** Result code 61: the offset lies outside the list. */
export class OffsetRangeError extends resultError("OffsetRangeError") {}

/** Result code 64: the entry's name breaks the naming rules. */
export class NamingViolation extends resultError("NamingViolation") {}

/** Result code 65: the entry does not fit its object classes. */
export class ObjectClassViolation extends resultError("ObjectClassViolation") {}

/** Result code 66: the entry has children. */
export class NotAllowedOnNonLeaf extends resultError("NotAllowedOnNonLeaf") {}

/** Result code 67: the change touches a value that names the entry. */
export class NotAllowedOnRDN extends resultError("NotAllowedOnRDN") {}

/** Result code 68: an entry with this name exists. */
export class EntryAlreadyExists extends resultError("EntryAlreadyExists") {}

/** Result code 69: the entry's structural class cannot be changed. */
export class ObjectClassModsProhibited extends resultError("ObjectClassModsProhibited") {}

/** Result code 71: the change would span several servers. */
export class AffectsMultipleDSAs extends resultError("AffectsMultipleDSAs") {}

/** Result code 76: the server cannot give this view of the list. */
export class VirtualListViewError extends resultError("VirtualListViewError") {}

/** Result code 80: the server had an internal error. */
export class Other extends resultError("Other") {}

/** Result code 118: the operation was cancelled. */
export class Canceled extends resultError("Canceled") {}

/** Result code 119: the operation to cancel is not running. */
export class NoSuchOperation extends resultError("NoSuchOperation") {}

/** Result code 120: it is too late to cancel the operation. */
export class TooLate extends resultError("TooLate") {}

/** Result code 121: the operation cannot be cancelled. */
export class CannotCancel extends resultError("CannotCancel") {}

/** Result code 122: the entry does not match the assertion. */
export class AssertionFailed extends resultError("AssertionFailed") {}

/** Result code 123: the bound identity may not act as the proxied one. */
export class AuthorizationDenied extends resultError("AuthorizationDenied") {}

/** Result code 4096: the server can no longer resume from this cookie. */
export class SyncRefreshRequired extends resultError("SyncRefreshRequired") {}

/** Result code 4: the server's size limit cut the result short. */
export class SizeLimitExceeded<A = unknown> extends resultError("SizeLimitExceeded") {
  /** The entries that arrived before the limit. A stream has emitted them already, and leaves this empty. */
  declare readonly entries: ReadonlyArray<A>

  constructor(details: ResultDetails & { readonly entries?: ReadonlyArray<A> }) {
    super(details)
    // Not enumerable, so that logging the error does not print the directory.
    Object.defineProperty(this, "entries", { value: details.entries ?? [] })
  }
}

/** Why a bind was refused. `Rejected` covers an unknown user and a wrong or empty password alike. */
export type RefusalReason =
  | "Rejected"
  | "AccountDisabled"
  | "AccountLocked"
  | "AccountExpired"
  | "AccountRestricted"
  | "PasswordExpired"
  | "PasswordMustChange"

const refusals: Record<RefusalReason, string | undefined> = {
  Rejected: undefined,
  AccountDisabled: "the account is disabled",
  AccountLocked: "the account is locked",
  AccountExpired: "the account has expired",
  AccountRestricted: "the account may not log in at this time or from this place",
  PasswordExpired: "the password has expired",
  PasswordMustChange: "the password must be changed first"
}

/** Result code 49: the credentials were not accepted. */
export class InvalidCredentials extends resultError("InvalidCredentials") {
  /** What the server said of the account, where it said anything. */
  readonly reason: RefusalReason

  constructor(details: ResultDetails & { readonly reason?: RefusalReason }) {
    super(details, refusals[details.reason ?? "Rejected"])
    this.reason = details.reason ?? "Rejected"
  }
}

/** A result code that this operation should not give, or one that has no name. */
export class UnexpectedResult extends resultError("UnexpectedResult") {
  constructor(details: ResultDetails & { readonly code: number }) {
    super(details)
  }
}

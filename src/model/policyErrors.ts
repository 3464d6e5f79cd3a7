// What a password policy can object to, in the order of their numbers on the wire.
export const policyErrors = [
  "PasswordExpired",
  "AccountLocked",
  "ChangeAfterReset",
  "PasswordModNotAllowed",
  "MustSupplyOldPassword",
  "InsufficientPasswordQuality",
  "PasswordTooShort",
  "PasswordTooYoung",
  "PasswordInHistory",
  "PasswordTooLong"
] as const

/** The bits of `userAccountControl` (MS-ADTS 2.2.16). */
export const accountFlags = {
  script: 0x1,
  disabled: 0x2,
  homeDirectoryRequired: 0x8,
  lockedOut: 0x10,
  passwordNotRequired: 0x20,
  passwordCannotChange: 0x40,
  reversibleEncryption: 0x80,
  normalAccount: 0x200,
  interdomainTrustAccount: 0x800,
  workstationTrustAccount: 0x1000,
  serverTrustAccount: 0x2000,
  passwordNeverExpires: 0x10000,
  smartcardRequired: 0x40000,
  trustedForDelegation: 0x80000,
  notDelegated: 0x100000,
  desKeyOnly: 0x200000,
  preauthenticationNotRequired: 0x400000,
  passwordExpired: 0x800000,
  trustedToAuthenticateForDelegation: 0x1000000,
  noAuthDataRequired: 0x2000000,
  partialSecretsAccount: 0x4000000
} as const

/** The bits of `groupType` (MS-ADTS 2.2.12). */
export const groupFlags = {
  builtin: 0x1,
  global: 0x2,
  domainLocal: 0x4,
  universal: 0x8,
  applicationBasic: 0x10,
  applicationQuery: 0x20,
  security: 0x80000000
} as const

/** A bit that has no name, such as `bit14`. It is kept, so that writing flags back loses none. */
type UnnamedBit = `bit${number}`

/** A flag of `userAccountControl`. */
export type AccountFlag = keyof typeof accountFlags | UnnamedBit

/** A flag of `groupType`. A group without `security` is a distribution list. */
export type GroupFlag = keyof typeof groupFlags | UnnamedBit

/** The name of each of 32 bits, the lowest first. */
export const bitNames = <Name extends string>(flags: Record<Name, number>): ReadonlyArray<Name | UnnamedBit> =>
  Array.from(
    { length: 32 },
    (_, bit) => (Object.keys(flags) as Array<Name>).find((name) => flags[name] === 2 ** bit) ?? (`bit${bit}` as const)
  )

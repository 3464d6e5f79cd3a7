const contact = `x121Address registeredAddress destinationIndicator preferredDeliveryMethod telexNumber
  teletexTerminalIdentifier telephoneNumber internationaliSDNNumber facsimileTelephoneNumber street postOfficeBox
  postalCode postalAddress physicalDeliveryOfficeName st l`

const place = `${contact} userPassword searchGuide seeAlso businessCategory description`
const group = "businessCategory seeAlso owner ou o description"

/** Structural and below `top` unless it says otherwise. */
interface StandardClass {
  readonly oid: string
  readonly superclass?: string
  readonly auxiliary?: true
  readonly must?: string
  readonly may?: string
}

const x500 = (number: number): string => `2.5.6.${number}`
const cosine = (number: number): string => `0.9.2342.19200300.100.4.${number}`
const nis = (number: number): string => `1.3.6.1.1.1.2.${number}`

/** The classes in common use from RFCs 2079, 2307, 2798, 4512, 4519 and 4524, and the password policy draft's. */
export const standardClasses: Readonly<Record<string, StandardClass>> = {
  alias: { oid: x500(1), must: "aliasedObjectName" },
  country: { oid: x500(2), must: "c", may: "searchGuide description" },
  locality: { oid: x500(3), may: "street seeAlso searchGuide st l description" },
  organization: { oid: x500(4), must: "o", may: place },
  organizationalUnit: { oid: x500(5), must: "ou", may: place },
  person: { oid: x500(6), must: "sn cn", may: "userPassword telephoneNumber seeAlso description" },
  organizationalPerson: { oid: x500(7), superclass: "person", may: `${contact} title ou` },
  organizationalRole: { oid: x500(8), must: "cn", may: `${contact} seeAlso roleOccupant ou description` },
  groupOfNames: { oid: x500(9), must: "member cn", may: group },
  residentialPerson: { oid: x500(10), superclass: "person", must: "l", may: `${contact} businessCategory` },
  applicationProcess: { oid: x500(11), must: "cn", may: "seeAlso ou l description" },
  device: { oid: x500(14), must: "cn", may: "serialNumber seeAlso owner ou o l description" },
  groupOfUniqueNames: { oid: x500(17), must: "uniqueMember cn", may: group },
  dcObject: { oid: "1.3.6.1.4.1.1466.344", auxiliary: true, must: "dc" },
  uidObject: { oid: "1.3.6.1.1.3.1", auxiliary: true, must: "uid" },
  labeledURIObject: { oid: "1.3.6.1.4.1.250.3.15", auxiliary: true, may: "labeledURI" },
  extensibleObject: { oid: "1.3.6.1.4.1.1466.101.120.111", auxiliary: true },
  account: { oid: cosine(5), must: "uid", may: "description seeAlso l o ou host" },
  room: { oid: cosine(7), must: "cn", may: "roomNumber description seeAlso telephoneNumber" },
  domain: { oid: cosine(13), must: "dc", may: `${place} associatedName o` },
  rFC822localPart: { oid: cosine(14), superclass: "domain", may: "cn sn" },
  domainRelatedObject: { oid: cosine(17), auxiliary: true, must: "associatedDomain" },
  friendlyCountry: { oid: cosine(18), superclass: "country", must: "co" },
  simpleSecurityObject: { oid: cosine(19), auxiliary: true, must: "userPassword" },
  inetOrgPerson: {
    oid: "2.16.840.1.113730.3.2.2",
    superclass: "organizationalPerson",
    may: `audio businessCategory carLicense departmentNumber displayName employeeNumber employeeType givenName homePhone
      homePostalAddress initials jpegPhoto labeledURI mail manager mobile o pager photo roomNumber secretary uid
      userCertificate x500UniqueIdentifier preferredLanguage userSMIMECertificate userPKCS12`
  },
  posixAccount: {
    oid: nis(0),
    auxiliary: true,
    must: "cn uid uidNumber gidNumber homeDirectory",
    may: "userPassword loginShell gecos description"
  },
  shadowAccount: {
    oid: nis(1),
    auxiliary: true,
    must: "uid",
    may: `userPassword shadowLastChange shadowMin shadowMax shadowWarning shadowInactive shadowExpire shadowFlag
      description`
  },
  posixGroup: { oid: nis(2), must: "cn gidNumber", may: "userPassword memberUid description" },
  ipHost: { oid: nis(6), auxiliary: true, must: "cn ipHostNumber", may: "l description manager" },
  ieee802Device: { oid: nis(11), auxiliary: true, may: "macAddress" },
  pwdPolicy: {
    oid: "1.3.6.1.4.1.42.2.27.8.2.1",
    auxiliary: true,
    must: "pwdAttribute",
    may: `pwdMinAge pwdMaxAge pwdInHistory pwdCheckQuality pwdMinLength pwdMaxLength pwdExpireWarning pwdGraceAuthNLimit
      pwdGraceExpiry pwdLockout pwdLockoutDuration pwdMaxFailure pwdFailureCountInterval pwdMustChange
      pwdAllowUserChange pwdSafeModify pwdMinDelay pwdMaxDelay pwdMaxIdle pwdMaxRecordedFailure`
  }
}

/** The superclass of each standard class that has one other than `top`, in lower case. */
export const standardSuperclasses: ReadonlyMap<string, string> = new Map(
  Object.entries(standardClasses).flatMap(([name, { superclass }]) =>
    superclass === undefined ? [] : [[name.toLowerCase(), superclass.toLowerCase()]]
  )
)

import type { matchings } from "./rules.js"

/** What some attribute types have in common. */
interface Traits {
  /** Left out for those that have no equality rule. */
  readonly matching?: keyof typeof matchings
  readonly ordering?: true
  readonly substrings?: true
  readonly supertype?: string
  readonly single?: true
  /** Kept by the server, and returned only when asked for. */
  readonly operational?: true
}

const text: Traits = { matching: "caseIgnore", substrings: true }
const name: Traits = { ...text, supertype: "name" }
const ascii: Traits = { matching: "caseIgnoreIA5", substrings: true }
const dn: Traits = { matching: "distinguishedName" }
const kept: Traits = { operational: true, single: true }

const arcs: Record<string, string> = {
  x: "2.5.4.",
  cosine: "0.9.2342.19200300.100.1.",
  inet: "2.16.840.1.113730.3.1.",
  nis: "1.3.6.1.1.1.1."
}

/** Those of RFCs 2307, 2798, 4512, 4519 and 4524, each as `name/alias/oid`, where `x:3` is 3 under the arc `x`. */
const attributeTable: ReadonlyArray<readonly [Traits, string]> = [
  [{ matching: "objectIdentifier" }, "objectClass/x:0"],
  [
    name,
    `cn/commonName/x:3 sn/surname/x:4 l/localityName/x:7 st/stateOrProvinceName/x:8 o/organizationName/x:10 title/x:12
    ou/organizationalUnitName/x:11 givenName/gn/x:42 initials/x:43 generationQualifier/x:44 pseudonym/x:65`
  ],
  [{ ...name, single: true }, "c/countryName/x:6"],
  [
    text,
    `name/x:41 serialNumber/x:5 street/streetAddress/x:9 description/x:13 businessCategory/x:15 postalCode/x:17
    postOfficeBox/x:18 physicalDeliveryOfficeName/x:19 destinationIndicator/x:27 houseIdentifier/x:51
    uid/userid/cosine:1 info/cosine:4 drink/favouriteDrink/cosine:5 roomNumber/cosine:6 userClass/cosine:8
    host/cosine:9 personalTitle/cosine:40 co/friendlyCountryName/cosine:43 organizationalStatus/cosine:45
    buildingName/cosine:48 carLicense/inet:1 departmentNumber/inet:2 employeeType/inet:4`
  ],
  [{ ...text, single: true }, "employeeNumber/inet:3 preferredLanguage/inet:39 displayName/inet:241"],
  [{ ...text, ordering: true }, "dnQualifier/x:46"],
  [{ matching: "caseExact" }, "labeledURI/1.3.6.1.4.1.250.1.57"],
  [ascii, "mail/rfc822Mailbox/cosine:3 associatedDomain/cosine:37 email/emailAddress/1.2.840.113549.1.9.1"],
  [{ ...ascii, single: true }, "dc/domainComponent/cosine:25 gecos/nis:2"],
  [{ matching: "caseIgnoreIA5" }, "ipHostNumber/nis:19 macAddress/nis:22"],
  [{ matching: "caseExactIA5", single: true }, "homeDirectory/nis:3 loginShell/nis:4"],
  [{ matching: "caseExactIA5", substrings: true }, "memberUid/nis:12 memberNisNetgroup/nis:13"],
  [{ matching: "caseIgnoreList", substrings: true }, "postalAddress/x:16 homePostalAddress/cosine:39"],
  [{ matching: "caseIgnoreList", substrings: true, supertype: "postalAddress" }, "registeredAddress/x:26"],
  [
    { matching: "telephoneNumber", substrings: true },
    `telephoneNumber/x:20 homePhone/homeTelephoneNumber/cosine:20 mobile/mobileTelephoneNumber/cosine:41
    pager/pagerTelephoneNumber/cosine:42`
  ],
  [{ matching: "numericString", substrings: true }, "x121Address/x:24 internationaliSDNNumber/x:25"],
  [{ matching: "integer", ordering: true, single: true }, "uidNumber/nis:0 gidNumber/nis:1"],
  [
    { matching: "integer", single: true },
    `shadowLastChange/nis:5 shadowMin/nis:6 shadowMax/nis:7 shadowWarning/nis:8 shadowInactive/nis:9
    shadowExpire/nis:10 shadowFlag/nis:11 ipServicePort/nis:15`
  ],
  [dn, "distinguishedName/x:49 manager/cosine:10 secretary/cosine:21 memberOf/1.2.840.113556.1.2.102"],
  [{ ...dn, single: true }, "aliasedObjectName/x:1"],
  [{ ...dn, supertype: "distinguishedName" }, "member/x:31 owner/x:32 roleOccupant/x:33 seeAlso/x:34"],
  [{ matching: "uniqueMember" }, "uniqueMember/x:50"],
  [{ matching: "bitString" }, "x500UniqueIdentifier/x:45"],
  [{ matching: "octetString" }, "userPassword/x:35 userCertificate/x:36 cACertificate/x:37"],
  [{}, "facsimileTelephoneNumber/fax/x:23 photo/cosine:7 audio/cosine:55 jpegPhoto/cosine:60"],
  [{ ...kept, matching: "generalizedTime", ordering: true }, "createTimestamp/2.5.18.1 modifyTimestamp/2.5.18.2"],
  [{ ...kept, ...dn }, "creatorsName/2.5.18.3 modifiersName/2.5.18.4 subschemaSubentry/2.5.18.10 entryDN/1.3.6.1.1.20"],
  [{ ...kept, matching: "boolean" }, "hasSubordinates/2.5.18.9"],
  [{ ...kept, matching: "uuid", ordering: true }, "entryUUID/1.3.6.1.1.16.4"],
  [{ ...kept, matching: "objectIdentifier" }, "structuralObjectClass/2.5.21.9"],
  [{ operational: true, ...dn }, "namingContexts"],
  [
    { operational: true, matching: "caseIgnore" },
    `entryCSN contextCSN supportedControl supportedExtension supportedFeatures supportedLDAPVersion vendorName
    attributeTypes objectClasses ldapSyntaxes matchingRules matchingRuleUse dITContentRules dITStructureRules nameForms`
  ]
]

const words = (list: string): Array<string> => list.split(/\s+/)

/** By each name in lower case, and by OID. */
export const standardAttributes: ReadonlyMap<string, Traits & { readonly name: string }> = new Map(
  attributeTable.flatMap(([traits, list]) =>
    words(list).flatMap((item) => {
      const names = item.replace(/(\w+):/, (_, arc: string) => arcs[arc]).split("/")
      return names.map((alias) => [alias.toLowerCase(), { ...traits, name: names[0] }] as const)
    })
  )
)

/** The superclass of each standard class that has one other than `top`, in lower case. */
export const standardSuperclasses: ReadonlyMap<string, string> = new Map([
  ["organizationalperson", "person"],
  ["residentialperson", "person"],
  ["inetorgperson", "organizationalperson"],
  ["friendlycountry", "country"],
  ["rfc822localpart", "domain"]
])

// The standard attributes and classes, written out as the definitions that a server publishes.
import { type DirectorySchema, parseSchema } from "../../schema/schemaValue.js"
import type { matchings } from "./rules.js"
import { type StandardAttribute, standardAttributeList, words } from "./standardSchema.js"
import { standardClasses } from "./standardClasses.js"

export const subschemaDn = "cn=Subschema"

/** The usual syntax for each kind of matching. A number is one under RFC 4517's arc. */
const syntaxes: Record<keyof typeof matchings, number | string> = {
  bitString: 6,
  boolean: 7,
  caseExact: 15,
  caseExactIA5: 26,
  caseIgnore: 15,
  caseIgnoreIA5: 26,
  caseIgnoreList: 41,
  distinguishedName: 12,
  generalizedTime: 24,
  integer: 27,
  numericString: 36,
  objectIdentifier: 38,
  octetString: 40,
  telephoneNumber: 50,
  uniqueMember: 34,
  uuid: "1.3.6.1.1.16.1"
}

const definition = (...parts: ReadonlyArray<string | false | undefined>): string =>
  `( ${parts.filter(Boolean).join(" ")} )`

const attributeText = (attribute: StandardAttribute): string => {
  const { matching, names, oid, operational, ordering, single, substrings, supertype, writable } = attribute
  const syntax = attribute.syntax ?? syntaxes[matching!]
  return definition(
    oid,
    `NAME ( ${names.map((name) => `'${name}'`).join(" ")} )`,
    supertype && `SUP ${supertype}`,
    matching && `EQUALITY ${matching}Match`,
    ordering && `ORDERING ${matching}OrderingMatch`,
    substrings && `SUBSTR ${matching}SubstringsMatch`,
    `SYNTAX ${typeof syntax === "number" ? `1.3.6.1.4.1.1466.115.121.1.${syntax}` : syntax}`,
    single && "SINGLE-VALUE",
    operational && !writable && "NO-USER-MODIFICATION",
    operational && "USAGE directoryOperation"
  )
}

const classTexts = (): Array<string> =>
  Object.entries(standardClasses).map(([name, { auxiliary, may, must, oid, superclass = "top" }]) =>
    definition(
      `${oid} NAME '${name}' SUP ${superclass}`,
      auxiliary ? "AUXILIARY" : "STRUCTURAL",
      must && `MUST ( ${words(must).join(" $ ")} )`,
      may && `MAY ( ${words(may).join(" $ ")} )`
    )
  )

let parsed: DirectorySchema | undefined

export const standardSchema = (): DirectorySchema =>
  (parsed ??= parseSchema(subschemaDn, [
    { name: "attributeTypes", values: standardAttributeList.filter(({ oid }) => oid).map(attributeText) },
    { name: "objectClasses", values: ["( 2.5.6.0 NAME 'top' ABSTRACT MUST objectClass )", ...classTexts()] }
  ]))

/** What every definition has (RFC 4512, section 4.1). References to other definitions are spelled as published. */
export interface Definition {
  /** Usually numeric, but some servers use words such as `nsSSL3-oid`. For a DIT structure rule, its number. */
  readonly oid: string
  /** The first of `names`, or the OID when there is none. */
  readonly name: string
  readonly names: ReadonlyArray<string>
  readonly description: string | undefined
  readonly obsolete: boolean
  /** The `X-` fields, by their name in upper case. */
  readonly extensions: Readonly<Record<string, ReadonlyArray<string>>>
  /** The definition as it was published. */
  readonly text: string
}

/** An attribute type. */
export interface AttributeType extends Definition {
  readonly supertype: string | undefined
  readonly equality: string | undefined
  readonly ordering: string | undefined
  readonly substring: string | undefined
  /** The OID of its syntax. */
  readonly syntax: string | undefined
  /** The bound in braces after the syntax: the length that the server supports at least. */
  readonly length: number | undefined
  readonly singleValue: boolean
  readonly collective: boolean
  readonly noUserModification: boolean
  readonly usage: "userApplications" | "directoryOperation" | "distributedOperation" | "dSAOperation"
}

/** An object class. Its `must` and `may` are its own, without those of its superclasses. */
export interface ObjectClass extends Definition {
  readonly superclasses: ReadonlyArray<string>
  readonly kind: "abstract" | "structural" | "auxiliary"
  readonly must: ReadonlyArray<string>
  readonly may: ReadonlyArray<string>
}

/** A syntax. It has an OID and a description, and seldom a name. */
export type Syntax = Definition

/** A matching rule. */
export interface MatchingRule extends Definition {
  /** The OID of the syntax of its assertion values. */
  readonly syntax: string | undefined
}

/** The attributes to which the matching rule with this OID applies. */
export interface MatchingRuleUse extends Definition {
  readonly applies: ReadonlyArray<string>
}

/** What entries of the structural class with this OID must, may and may not hold besides. */
export interface DitContentRule extends Definition {
  readonly auxiliaries: ReadonlyArray<string>
  readonly must: ReadonlyArray<string>
  readonly may: ReadonlyArray<string>
  readonly not: ReadonlyArray<string>
}

/** Where in the tree the entries of a name form may stand. */
export interface DitStructureRule extends Definition {
  readonly nameForm: string | undefined
  readonly superiorRules: ReadonlyArray<string>
}

/** The attributes that make up the RDN of a structural class. */
export interface NameForm extends Definition {
  readonly objectClass: string | undefined
  readonly must: ReadonlyArray<string>
  readonly may: ReadonlyArray<string>
}

/** A schema's eight lists, each in the order in which it was published. */
export interface Definitions {
  readonly attributes: ReadonlyArray<AttributeType>
  readonly objectClasses: ReadonlyArray<ObjectClass>
  readonly syntaxes: ReadonlyArray<Syntax>
  readonly matchingRules: ReadonlyArray<MatchingRule>
  readonly matchingRuleUses: ReadonlyArray<MatchingRuleUse>
  readonly ditContentRules: ReadonlyArray<DitContentRule>
  readonly ditStructureRules: ReadonlyArray<DitStructureRule>
  readonly nameForms: ReadonlyArray<NameForm>
}

/** A definition that could not be parsed. */
export interface Unparsed {
  /** The list that it would be in. */
  readonly list: keyof Definitions
  readonly text: string
  readonly reason: string
  /** Where the fault is, counted from 0. */
  readonly position: number
}

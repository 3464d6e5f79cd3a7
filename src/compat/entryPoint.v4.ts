export const entryPoint: string = "effect-ldap/v4"

export const redactedSchema: string = "Schema.RedactedFromValue"

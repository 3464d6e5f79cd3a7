/** What users import this build as. */
export const entryPoint: string = "effect-ldap"

/** What generated source wraps the codec of a secret in. */
export const redactedSchema: string = "Schema.Redacted"

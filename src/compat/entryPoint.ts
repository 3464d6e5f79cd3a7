/** What users import this build as. */
export const entryPoint: string = "effect-ldap"

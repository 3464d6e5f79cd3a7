export const entryPoint: string = "effect-ldap/v4"

import type { Name } from "../matching/vocabulary.js"
import { Refusal, unsupported } from "../refusal.js"
import { type Directory, requireName } from "../store/directory.js"
import { isPasswordAmong } from "../store/passwords.js"

export interface BindRequest {
  readonly dn: string
  readonly version: number
  /** Undefined for SASL. */
  readonly password: Buffer | undefined
}

/** Gives the identity that the connection now has, which is undefined for anonymous. */
export const bind = (directory: Directory, { dn, version, password }: BindRequest): Name | undefined => {
  const { administrator, tree, vocabulary } = directory
  const { key } = requireName(vocabulary, dn)
  if (version !== 3) throw unsupported(`LDAP version ${version}`, "ProtocolError")
  if (password === undefined) throw unsupported("SASL", "AuthMethodNotSupported")
  if (password.length === 0) {
    if (key === "") return undefined
    throw new Refusal("UnwillingToPerform", "a bind with a DN needs a password")
  }
  if (key === administrator.name.key && password.equals(Buffer.from(administrator.password))) return administrator.name
  const user = tree.get(key)
  if (user && isPasswordAmong(user.attributes.get("userpassword")?.values.values() ?? [], password)) return user.name
  throw new Refusal("InvalidCredentials", "")
}

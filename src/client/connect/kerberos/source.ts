// Where a client's tickets come from.

/** With none of `keytab`, `password` and `cache`, it is the default cache. */
export interface TicketSource {
  readonly principal: string | undefined
  readonly keytab: string | undefined
  readonly password: string | undefined
  readonly cache: string | undefined
  /** Changes when the password or the keytab does. Undefined for a cache, which someone else fills. */
  readonly secret: string | undefined
}

/** The minor status of Kerberos's error 0, as a signed number (RFC 4120, 7.5.9). MIT's own errors follow the protocol's. */
const firstKerberosStatus = -1765328384

/** A failure in the GSSAPI library, or in loading it. */
export class GssFault extends Error {
  /** Kerberos's error code. Any other status gives a number outside 0 to 255. */
  readonly code: number

  constructor(
    /** `acquire` gets the client's credentials, `ticket` the one for the service, and `server` reads its answer. */
    readonly stage: "load" | "acquire" | "ticket" | "server",
    message: string,
    minor: number = 0
  ) {
    super(message)
    this.code = (minor | 0) - firstKerberosStatus
  }
}

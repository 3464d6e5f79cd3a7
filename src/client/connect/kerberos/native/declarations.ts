// The parts of MIT Kerberos that are called (RFC 2744, gssapi_ext.h and krb5.h), as data that a thread can be sent.

export const libraryName = "libgssapi_krb5.so.2"

/** koffi's names are global, so these carry a prefix. */
export const structs = {
  LdapGssBuffer: { length: "size_t", value: "void *" },
  LdapGssOid: { length: "uint32_t", elements: "void *" },
  LdapGssOidSet: { count: "size_t", elements: "LdapGssOid *" },
  LdapGssStoreItem: { key: "const char *", value: "const char *" },
  LdapGssStore: { count: "uint32_t", elements: "LdapGssStoreItem *" },
  LdapGssBindings: {
    initiatorType: "uint32_t",
    initiator: "LdapGssBuffer",
    acceptorType: "uint32_t",
    acceptor: "LdapGssBuffer",
    applicationData: "LdapGssBuffer"
  }
}

const gss = (name: string, ...parameters: ReadonlyArray<string>): string =>
  `uint32_t gss_${name}(_Out_ uint32_t *minor, ${parameters.join(", ")})`

const acquisition = ["uint32_t lifetime", "LdapGssOidSet *mechanisms", "int usage"]
const acquired = ["_Out_ void **credential", "void *actualMechanisms", "_Out_ uint32_t *seconds"]
const output = "_Out_ LdapGssBuffer *output"

export const signatures = {
  // These three may wait for the KDC or for DNS.
  acquireFrom: gss("acquire_cred_from", "void *name", ...acquisition, "LdapGssStore *store", ...acquired),
  acquireWithPassword: gss(
    "acquire_cred_with_password",
    "void *name",
    "LdapGssBuffer *password",
    ...acquisition,
    ...acquired
  ),
  initContext: gss(
    "init_sec_context",
    "void *credential, _Inout_ void **context, void *target, LdapGssOid *mechanism, uint32_t wantedFlags",
    "uint32_t lifetime, LdapGssBindings *bindings, LdapGssBuffer *input, void *actualMechanism",
    output,
    "_Out_ uint32_t *flags, _Out_ uint32_t *seconds"
  ),
  importName: gss("import_name", "LdapGssBuffer *text, LdapGssOid *type, _Out_ void **name"),
  wrap: gss("wrap", "void *context, int encrypt, uint32_t qop, LdapGssBuffer *input, _Out_ int *encrypted", output),
  unwrap: gss("unwrap", "void *context, LdapGssBuffer *input", output, "_Out_ int *encrypted, void *qop"),
  wrapSizeLimit: gss(
    "wrap_size_limit",
    "void *context, int encrypt, uint32_t qop, uint32_t size, _Out_ uint32_t *limit"
  ),
  displayStatus: gss("display_status", "uint32_t status, int type, void *mechanism, _Inout_ uint32_t *more", output),
  deleteContext: gss("delete_sec_context", "_Inout_ void **context, void *output"),
  releaseBuffer: gss("release_buffer", "LdapGssBuffer *buffer"),
  releaseName: gss("release_name", "_Inout_ void **name"),
  releaseCredential: gss("release_cred", "_Inout_ void **credential"),
  // These are found in the libraries that it depends on.
  openKerberos: "int32_t krb5_init_context(_Out_ void **kerberos)",
  closeKerberos: "void krb5_free_context(void *kerberos)",
  resolveCache: "int32_t krb5_cc_resolve(void *kerberos, const char *name, _Out_ void **cache)",
  destroyCache: "int32_t krb5_cc_destroy(void *kerberos, void *cache)",
  copy: "void memcpy(void *to, void *from, size_t length)"
}

export type FunctionName = keyof typeof signatures

/** A pointer that the library gave. */
export type Handle = bigint | null

export interface GssBuffer {
  length: number
  value: Uint8Array | Handle
}

export const bufferOf = (bytes: Uint8Array): GssBuffer => ({ length: bytes.length, value: bytes })

export const emptyBuffer = (): GssBuffer => ({ length: 0, value: null })

const oid = (hex: string): object => ({ length: hex.length / 2, elements: Uint8Array.from(Buffer.from(hex, "hex")) })

export const kerberosMechanism = oid("2a864886f712010202")
export const NameType = { principal: oid("2a864886f71201020201"), hostBasedService: oid("2a864886f71201020104") }
export const Flag = { mutual: 2, replay: 4, sequence: 8, confidentiality: 16, integrity: 32 }
export const StatusType = { major: 1, minor: 2 }
export const Status = { complete: 0, continueNeeded: 1 }
export const usageInitiate = 1

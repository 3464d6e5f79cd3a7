import { Effect } from "effect"
import { contract } from "../contract/contract.js"
import { seedLdif as ldif } from "./differential/seed.js"
import { openLdapSchema, sharedDirectory } from "./support.js"

const lacks = {
  passwordModify: "ProtocolError",
  postRead: "UnavailableCriticalExtension",
  sort: "UnavailableCriticalExtension",
  tls: "TlsFailed",
  transactions: "ProtocolError",
  virtualListView: "UnavailableCriticalExtension"
}

const server = sharedDirectory(async () => ({ ldif, schema: await Effect.runPromise(openLdapSchema) }))

contract({ server: () => server, lacks })

import { describe } from "@effect/vitest"
import { contract } from "../contract/contract.js"
import { line } from "../contract/site.js"
import { sharedDs389, sharedSamba } from "../support/sharedServers.js"

const lackedByBoth = {
  assertion: "UnavailableCriticalExtension",
  childrenScope: "ProtocolError",
  increment: "ProtocolError",
  transactions: "ProtocolError"
}

describe("389 DS", () => contract({ server: sharedDs389, lacks: lackedByBoth }))

describe("Samba", () =>
  contract({
    server: sharedSamba,
    account: (password) => `${line("unicodePwd", Buffer.from(`"${password}"`, "utf16le"))}\nuserAccountControl: 512`,
    lacks: {
      ...lackedByBoth,
      clearTextBind: "StrongerAuthRequired",
      passwordModify: "ProtocolError",
      postRead: "UnavailableCriticalExtension",
      whoAmI: "ProtocolError"
    }
  }))

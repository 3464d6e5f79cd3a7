// Test files share these servers and run side by side, so each works under entries of its own.
import { inject } from "vitest"
import { attachDs389, type Ds389 } from "./ds389.js"
import { attachSamba, type Samba } from "./samba.js"
import type {} from "./setupInterop.js"

const provided = () => {
  const servers = inject("interop")
  if (servers === undefined) throw new Error("Samba and 389 DS run only for the tests in test/interop.")
  return servers
}

/** The Samba of this run. */
export const sharedSamba = (): Samba => attachSamba(provided().openldap, provided().samba)

/** The 389 Directory Server of this run. */
export const sharedDs389 = (): Ds389 => attachDs389(provided().openldap, provided().ds389)

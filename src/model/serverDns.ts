import { checkDn } from "./checks.js"
import { detached } from "./value.js"

/** Nearly every DN passes this, which is much quicker than parsing it. */
const surelyValid = /^(?:[a-z][\w-]*=(?!\s*#)(?:[^,+;"<>\\\0]|\\[,+;"<>\\= #])*(?:,(?!$)|$))+$/i

const mostKept = 1_000_000

/** Some small servers paste a name into a DN without escaping it. Such a DN goes back to them as it came. */
export class ServerDns {
  private readonly malformed = new Set<string>()

  note(dn: string): void {
    if ((dn.length < 1000 && surelyValid.test(dn)) || this.malformed.has(dn) || this.malformed.size >= mostKept) return
    if (checkDn(dn)) this.malformed.add(detached(dn))
  }

  readonly has = (dn: string): boolean => this.malformed.has(dn)
}

import type { Stored } from "./tree.js"

/** What one write did. An add has no `before`, and a delete no `after`. */
export interface Written {
  readonly before?: Stored | undefined
  readonly after?: Stored | undefined
  /** Its change sequence number. */
  readonly csn: string
}

/** Shared by all directories, so that a cookie of an earlier one is older than all that a later one holds. */
let lastMicros = 0

/** A change sequence number in OpenLDAP's form. They sort as text. */
export const newCsn = (): string => {
  lastMicros = Math.max(lastMicros + 1, Date.now() * 1000)
  const seconds = new Date(lastMicros / 1000).toISOString().replace(/[-:T]|\..*/g, "")
  return `${seconds}.${String(lastMicros % 1e6).padStart(6, "0")}Z#000000#000#000000`
}

/** Tells the searches that persist of each write. */
export class Changes {
  /** No entry has changed since. */
  csn = newCsn()
  readonly listeners = new Set<(written: Written) => void>()

  announce(written: Written): void {
    this.csn = written.csn
    for (const listener of this.listeners) listener(written)
  }
}

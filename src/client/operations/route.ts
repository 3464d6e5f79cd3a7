import type { Control } from "../../model/controlValue.js"
import type { Settings } from "../connect/settings.js"
import type { Pool } from "../pool/pool.js"

/** Where operations go, and as whom. `runAs`, a transaction and a referral each make a new one. */
export interface Route {
  readonly settings: Settings
  readonly pool: Pool
  /** The open transaction: its own connection, the control that puts a write in it, and whether any write is in it. */
  readonly transaction?: { readonly pool: Pool; readonly control: Control; hasWrites: boolean }
  /** How many referrals were followed to get here. */
  readonly hops: number
}

import * as Effect from "effect/Effect"
import { checkControls } from "../model/checks.js"
import { type Control, toControls } from "../model/controlValue.js"
import type { RequestOptions } from "../services/requests.js"
import type { Settings } from "./settings.js"
import type { Observation } from "./telemetry.js"
import type { Pool } from "./pool/pool.js"
import { flag, millis, raise, refuse } from "../model/validate.js"

/** RequestOptions, checked. */
export interface CallOptions extends Pick<RequestOptions, "cancelWhen" | "onControls"> {
  readonly controls: ReadonlyArray<Control>
  readonly timeout: number
  readonly requireTls: boolean
}

/** One operation under way. */
export interface Call {
  readonly pool: Pool
  readonly options: CallOptions
  readonly observation: Observation
  /** When its timeout began to run, by `performance.now()`. */
  readonly since: number
}

/** Throws InvalidConfig. */
export const toCallOptions = (settings: Settings, options: RequestOptions = {}): CallOptions => {
  const { cancelWhen, onControls } = options
  const controls = toControls(options.controls)
  raise(checkControls(controls))
  if (cancelWhen !== undefined && !Effect.isEffect(cancelWhen)) refuse("cancelWhen", "expected an Effect")
  return {
    controls,
    timeout: options.timeout === undefined ? settings.timeout : millis("timeout", options.timeout),
    requireTls: flag("requireTls", options.requireTls),
    cancelWhen,
    onControls
  }
}

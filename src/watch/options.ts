// Checks the options of a watch.
import * as Predicate from "effect/Predicate"
import * as Schedule from "effect/Schedule"
import type { SearchFields } from "../protocol/requests.js"
import type { WatchCheckpoint, WatchError, WatchOptions } from "../services/watch.js"
import type { Settings } from "../client/settings.js"
import { toQuery } from "../client/search/query.js"
import { flag, millis, refuse, refuseMisspelled } from "../model/validate.js"

/** WatchOptions, checked. */
export interface CheckedOptions {
  readonly search: SearchFields
  readonly isFiltered: boolean
  readonly cookie: string | undefined
  readonly checkpoint: WatchCheckpoint | undefined
  readonly autoCommit: boolean
  readonly pollInterval: number
  readonly retry: Schedule.Schedule<unknown, WatchError>
}

const defaultRetry = Schedule.union(Schedule.jittered(Schedule.exponential(100)), Schedule.spaced("30 seconds"))

const checkCheckpoint = (checkpoint: WatchCheckpoint): void => {
  if (!Predicate.hasProperty(checkpoint?.store, "getUint8Array")) refuse("checkpoint.store", "expected a KeyValueStore")
  if (typeof checkpoint.key !== "string" || checkpoint.key === "") refuse("checkpoint.key", "expected a name")
  refuseMisspelled(checkpoint, ["autoCommit"])
}

/** Throws InvalidConfig, InvalidDn or InvalidFilter. */
export const checkOptions = (settings: Settings, options: WatchOptions): CheckedOptions => {
  refuseMisspelled(options, ["checkpoint", "cookie", "pollInterval"])
  const { base, scope, filter, attributes, cookie, checkpoint, retry = defaultRetry } = options
  if (cookie !== undefined && typeof cookie !== "string") refuse("cookie", "expected the `cookie` of an event")
  if (checkpoint !== undefined) checkCheckpoint(checkpoint)
  if (!Schedule.isSchedule(retry)) refuse("retry", "expected a Schedule")
  return {
    search: toQuery(settings, { base, scope, filter, attributes }).fields,
    isFiltered: filter !== undefined,
    cookie,
    checkpoint,
    autoCommit: flag("checkpoint.autoCommit", checkpoint?.autoCommit ?? true),
    pollInterval: millis("pollInterval", options.pollInterval ?? "5 seconds"),
    retry
  }
}

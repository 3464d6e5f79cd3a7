import type { Add, Change } from "./Change.js"

/**
 * For an add of a sync's plan, the same entry without its optional attributes, if it has any. A batch sends that when
 * the server refuses a value, so that one value cannot keep an entry out.
 */
export const bareAdds = new WeakMap<Change, () => Add | undefined>()

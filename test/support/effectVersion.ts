/** Whether this run is on Effect 4. Use it for a test of one Effect's own API, which has its counterpart on the other. */
export const onEffect4: boolean = false

export const tsconfig = "tsconfig.json"

/** The options with which Node runs a TypeScript program on this Effect. */
export const nodeOptions = ["--import", "tsx"]

/** A type test in this Effect's names. */
export const forThisEffect = (source: string): string => source

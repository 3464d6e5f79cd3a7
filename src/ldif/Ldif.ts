export type { AllowedUrls, FormatOptions, ParseOptions, ReadOptions, WriteOptions } from "./options.js"
export { parse } from "./parse.js"
export type { LdifRecord as Record } from "./records.js"
export { format, type WriteError } from "./writer.js"

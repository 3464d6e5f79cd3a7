export { decode, parse, readFile } from "./decode.js"
export { encode, format, writeFile } from "./encode.js"
export type { FormatOptions, Mapping, ParseOptions, ReadOptions } from "./options.js"
export type { EncodeError } from "./writer.js"

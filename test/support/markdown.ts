/** The TypeScript code blocks of a page. */
export const codeBlocks = (markdown: string): Array<string> =>
  [...markdown.matchAll(/^```ts\n(.*?)^```$/gms)].map(([, code]) => code)

export const isForEffect4 = (code: string): boolean => code.includes('from "effect-ldap/v4')

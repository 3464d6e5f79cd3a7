/** The TypeScript code blocks of a page. */
export const codeBlocks = (markdown: string): Array<string> =>
  [...markdown.matchAll(/^```ts\n(.*?)^```$/gms)].map(([, code]) => code)

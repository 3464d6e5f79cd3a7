import { isSecretAttribute, mask } from "../model/secrets.js"
import type { Place } from "./lines.js"

const longestShown = 200

/** Where the first word that names a secret attribute ends, or -1. Any word counts, since the line is malformed. */
const afterSecretName = (text: string): number => {
  for (const { 0: word, index } of text.matchAll(/[\w-]+(?:\.\d+)*/g)) {
    if (isSecretAttribute(word)) return index + word.length
  }
  return -1
}

const maskedFrom = (text: string, at: number): string => {
  const shown = text.slice(0, at) + (/^(?:;[\w;-]*)?:[:<]?/.exec(text.slice(at))?.[0] ?? "")
  return shown === text ? text : `${shown} ${mask}`.trimStart()
}

/** The start of a line as an error may show it: with nothing that is, or may be, part of a password. */
export const maskedLine = ({ text: whole, follows }: Place): string => {
  // A URL's user and query can be credentials, and a control's value can hold an entry.
  const text = whole
    .slice(0, longestShown)
    .replace(/(:\/\/).*@/, `$1${mask}@`)
    .replace(/(:\/\/[^?]*\?).*/, `$1${mask}`)
    .replace(/^(control *:[^:]*:+).*/i, `$1 ${mask}`)
  const colon = text.indexOf(":")
  const secretAt = afterSecretName(text)
  const isStray = text[0] === " " || follows.some(isSecretAttribute)
  if (isStray) return maskedFrom(text, Math.max(secretAt < 0 ? colon : Math.min(colon, secretAt), 0))
  return secretAt < 0 ? text : maskedFrom(text, secretAt)
}

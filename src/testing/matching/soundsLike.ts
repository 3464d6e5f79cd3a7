/** Metaphone as OpenLDAP varies it. At each letter the first rule that fits gives the sound; with none it is silent. */
const sounds: ReadonlyArray<readonly [spelling: RegExp, sound: string]> = [
  [/(?<=([^C]))\1/y, ""],
  [/^[AEIOU]|[FJLMNR]|[WY](?=[AEIOU])|(?<!M)B$/y, "$&"],
  [/(?<=S)C(?=[EIY])|T(?=CH)|(?<=C)K|G(?=J(?![AEIOU])|NED)|(?<=D)G(?=[EIY])/y, ""],
  [/C(?=IA)|S(?=H|I[AO])|T(?=I[AO])/y, "X"],
  [/C(?=[EIY])|[SZ]/y, "S"],
  [/^C(?=H(?![AEIOU]))|(?<=S)C(?=H)/y, "K"],
  [/C(?=H)/y, "X"],
  [/D(?=G[EIY])/y, "J"],
  [/G(?=[EIY](?!G))/y, "G"],
  [/[CGKQ]/y, "K"],
  [/(?<![AEIOUCGPST])H|(?<=[AEIOU])H(?=[AEIOU])/y, "H"],
  [/P(?=H)|V/y, "F"],
  [/P/y, "P"],
  [/T(?=H)/y, "0"],
  [/[DT]/y, "T"],
  [/X.?/y, "KS"]
]

const soundsKept = 4

const soundOf = (word: string): string => {
  const letters = /^[A-Z]*/
    .exec(word)![0]
    .replace(/^(?:[GKP](?=N)|A(?=E)|W(?=R)|(W)H)/, "$1")
    .replace(/^X/, "S")
  let heard = ""
  for (let at = 0; at < letters.length && heard.length < soundsKept;) {
    let read = letters[at]
    for (const [spelling, sound] of sounds) {
      spelling.lastIndex = at
      const found = spelling.exec(letters)
      if (found === null) continue
      read = found[0]
      heard += sound === "$&" ? read : sound
      break
    }
    at += read.length
  }
  return heard.slice(0, soundsKept)
}

const soundsOf = (text: string): Array<string> =>
  text
    .normalize("NFKD")
    .replace(/\P{ASCII}/gu, "")
    .toUpperCase()
    .split(" ")
    .filter((word) => word !== "")
    .map(soundOf)

/** A test for text that has, in order, a word that sounds like each of these. */
export const soundsLike = (asked: string): ((held: string) => boolean) => {
  const wanted = soundsOf(asked)
  return (held) => {
    const heard = soundsOf(held)
    let next = 0
    return wanted.length > 0 && wanted.every((sound) => (next = heard.indexOf(sound, next) + 1) > 0)
  }
}

export const base = "dc=example,dc=com"
export const people = `ou=people,${base}`
/** Where the entries that a benchmark adds go. */
export const newcomers = `ou=new,${base}`
export const admin = { dn: `cn=admin,${base}`, password: "secret" }

export const uidOf = (n: number): string => `user${n}`
export const dnOf = (n: number, parent: string = people): string => `uid=${uidOf(n)},${parent}`
export const passwordOf = (n: number): string => `password-${n}`

/** Spreads the look-ups over the whole directory. */
export const scattered = (n: number, population: number): number => (n * 7919) % population

/** Ten attributes. One person in twenty has a name that is not ASCII. */
export const attributesOf = (n: number): Record<string, string | Array<string>> => {
  const sn = `${n % 20 === 0 ? "Müller" : "Miller"}${n}`
  return {
    objectClass: ["top", "person", "organizationalPerson", "inetOrgPerson"],
    uid: uidOf(n),
    cn: `Robin ${sn}`,
    sn,
    givenName: "Robin",
    mail: `${uidOf(n)}@example.com`,
    telephoneNumber: `+1 555 ${n}`,
    title: "Engineer",
    employeeNumber: String(n),
    userPassword: passwordOf(n)
  }
}

export const attributeNames = Object.keys(attributesOf(0))

const line = (name: string, value: string): string =>
  /^[ -~]*$/.test(value) ? `${name}: ${value}\n` : `${name}:: ${Buffer.from(value).toString("base64")}\n`

export const ldifOf = (n: number, parent: string = people): string =>
  `dn: ${dnOf(n, parent)}\n${Object.entries(attributesOf(n))
    .flatMap(([name, values]) => [values].flat().map((value) => line(name, value)))
    .join("")}\n`

export const unitLdif = (dn: string): string =>
  `dn: ${dn}\nobjectClass: organizationalUnit\nou: ${/=(\w+)/.exec(dn)![1]}\n\n`

export const skeleton = `dn: ${base}\nobjectClass: domain\ndc: example\n\n${unitLdif(people)}${unitLdif(newcomers)}`

/** The characters in all the values of these attributes: what a client must have read to report it. */
export const weigh = (valuesOf: (name: string) => string | ReadonlyArray<string>): number => {
  let weight = 0
  for (const name of attributeNames) {
    const values = valuesOf(name)
    if (typeof values === "string") weight += values.length
    else for (const value of values) weight += value.length
  }
  return weight
}

// Compares look-ups in bulk with the same look-ups made one by one.
import { expect } from "@effect/vitest"
import { Effect, Either, Option } from "effect"
import { type Entry, Filter, type FindManyOptions, type GetOptions, type LdapExpressService } from "effect-ldap"

const whole = ({ attributes, dn }: Entry.Entry) => ({ dn, attributes })

const byDn = (a: Entry.Entry, b: Entry.Entry) => (a.dn < b.dn ? -1 : 1)

/** The result, and how many searches it took. */
export const counted = <A, E>(work: Effect.Effect<A, E>) =>
  Effect.gen(function* () {
    const inner = yield* Effect.tracer
    let searches = 0
    // The two Effects differ in what else a tracer has.
    const tracer: typeof inner = Object.assign(Object.create(inner), {
      span: (...args: Parameters<typeof inner.span>) => {
        const span = inner.span(...args)
        if (span.name === "ldap.search") searches++
        return span
      }
    })
    const result = yield* Effect.withTracer(work, tracer)
    return { result, searches }
  })

/** If any key fails alone, all fail together in one of those ways, and the others are compared without them. */
const expectSame = <K, A>(
  label: string,
  keys: ReadonlyArray<K>,
  one: (key: K) => Effect.Effect<A, { _tag: string }>,
  many: (keys: ReadonlyArray<K>) => Effect.Effect<ReadonlyArray<A>, { _tag: string }>,
  load: (key: K) => Effect.Effect<A, { _tag: string }>,
  shown: (found: A) => unknown
) =>
  Effect.gen(function* () {
    const each = (ask: typeof one, concurrency: number | "unbounded") =>
      Effect.forEach(
        keys,
        (key) => Effect.either(Effect.mapBoth(ask(key), { onFailure: ({ _tag }) => _tag, onSuccess: shown })),
        { concurrency }
      )
    const named = (outcomes: ReadonlyArray<Either.Either<unknown, string>>) =>
      outcomes.map((outcome, at) => [keys[at], Either.merge(outcome)])
    const singly = yield* each(one, 16)
    expect(named(yield* each(load, "unbounded")), `${label}, by a loader`).toEqual(named(singly))
    const failures = singly.filter(Either.isLeft).map(Either.merge)
    if (failures.length > 0) expect(failures, label).toContain((yield* Effect.flip(many(keys)))._tag)
    const good = keys.filter((_, at) => Either.isRight(singly[at]))
    const { result, searches } = yield* counted(many(good))
    expect(
      result.map((found, at) => [good[at], shown(found)]),
      label
    ).toEqual(named(singly).filter((_, at) => Either.isRight(singly[at])))
    return { result, searches, failures }
  })

export const expectSameFinds = (
  ldap: LdapExpressService,
  attribute: string,
  values: ReadonlyArray<Entry.ValueInput>,
  options: FindManyOptions & { readonly filter?: Filter.Filter } = {}
) =>
  expectSame(
    `${attribute} with ${JSON.stringify(options)}`,
    values,
    (value) => {
      const key = Filter.equal(attribute, value)
      return ldap.search({ ...options, filter: options.filter ? Filter.and(key, options.filter) : key })
    },
    (some) => ldap.findMany(attribute, some, options),
    ldap.findLoader(attribute, options),
    // A server's own order can depend on the filter.
    (entries) => ((options.sortBy ?? ldap.config.sortBy).length > 0 ? entries : entries.toSorted(byDn)).map(whole)
  )

export const expectSameGets = (ldap: LdapExpressService, dns: ReadonlyArray<string>, options: GetOptions = {}) =>
  expectSame(
    `DNs with ${JSON.stringify(options)}`,
    dns,
    (dn) => ldap.get(dn, options),
    (some) => ldap.getMany(some, options),
    ldap.getLoader(options),
    (found) => Option.toArray(found).map(whole)
  )

export const range = <A>(count: number, make: (n: number) => A): Array<A> =>
  Array.from({ length: count }, (_, n) => make(n))

/** Seeded choices. */
export const chooser = (seed: number) => {
  const below = (bound: number) => ((seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) >>> 8) % bound
  const pick = <A>(items: ReadonlyArray<A>): A => items[below(items.length)]
  return { below, pick }
}

/** Names that some server takes for one another, and another does not. */
export const names = [
  ...["Ann Lee", "ann lee", "Ann  Lee", "AnnLee", "Ann-Lee", "Straße", "STRASSE", "Zoë", "Zoe\u0308", "ZOË", "Zoe"],
  ...[
    "ﬁn",
    "fin",
    "İz",
    "iz",
    "ız",
    "Ｋim",
    "Kim",
    "Σας",
    "σασ",
    "Æon",
    "aeon",
    "a*",
    "(x)",
    "007",
    "7",
    "so\u00adft",
    "soft"
  ],
  ...range(30, (n) => `Name ${n}`)
]

export const phones = [
  "+1 555 0100",
  "+1-555-0100",
  "+15550100",
  "555 CALL",
  "555 call",
  ...range(20, (n) => `+44 20 ${n}`)
]

export const respellings: ReadonlyArray<(text: string) => string> = [
  ...range(5, () => (text: string) => text),
  (text) => text.toUpperCase(),
  (text) => text.toLowerCase(),
  (text) => ` ${text} `,
  (text) => text.replaceAll(" ", "  "),
  (text) => text.replaceAll(" ", ""),
  (text) => text.normalize("NFD"),
  (text) => `${text}x`
]

export const ldifLine = (name: string, value: string) => `${name}:: ${Buffer.from(value).toString("base64")}\n`

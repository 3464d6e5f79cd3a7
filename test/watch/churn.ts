import { Effect, Random } from "effect"
import { Dn, Entry, type LdapExpressService } from "effect-ldap"

/** Makes seeded random writes under the roots: few names, so that they are used again, and whole units that move. */
export const churn = (
  { connection }: LdapExpressService,
  roots: ReadonlyArray<string>,
  { seed, count }: { readonly seed: number; readonly count: number },
  afterEach: (written: number) => Effect.Effect<unknown>
) =>
  Effect.gen(function* () {
    const pick = <A>(items: ReadonlyArray<A>) => Effect.orDie(Random.choice(items))
    for (let written = 0; written < count;) {
      const found = yield* Effect.forEach(roots, (base) => connection.search({ base, attributes: [] }))
      const all = found.flatMap(({ entries }) => entries.map(({ dn }) => dn)).sort()
      const parent = yield* pick(all.filter((dn) => /^ou=/i.test(dn)))
      const target = yield* pick(all)
      const [dice, name] = [yield* Random.next, yield* Random.nextIntBetween(0, 12)]
      const description = `${yield* pick(["on", "on", "off"])} ${written}`
      const rdn = `${target.split("=")[0]}=n${name}`
      const attempt: Effect.Effect<unknown, { readonly _tag: string }> =
        dice < 0.04
          ? connection.add(Entry.make(`ou=n${name},${parent}`, { objectClass: "organizationalUnit", description }))
          : dice < 0.33
            ? connection.add(Entry.make(`cn=n${name},${parent}`, { objectClass: "person", sn: "x", description }))
            : dice < 0.6 || roots.some((root) => Dn.equals(root, target)) || Dn.isWithin(parent, target)
              ? connection.modify(target, [{ operation: "replace", attribute: "description", values: [description] }])
              : dice < 0.8
                ? connection.modifyDn(target, rdn, { newParent: parent })
                : connection.delete(target)
      // OpenLDAP fails some moves of a subtree with "DN index add failed", and changes nothing.
      const refusals = ["EntryAlreadyExists", "NotAllowedOnNonLeaf", "UnwillingToPerform", "Other"]
      const isWritten = yield* Effect.catchIf(
        Effect.as(attempt, true),
        ({ _tag }) => refusals.includes(_tag),
        () => Effect.succeed(false)
      )
      if (isWritten) yield* afterEach(++written)
    }
  }).pipe(Effect.withRandom(Random.make(seed)))

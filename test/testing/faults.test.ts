import { expect, layer } from "@effect/vitest"
import { Effect, Option, Schedule } from "effect"
import { Entry, LdapExpress, type LdapExpressService } from "effect-ldap"
import { type FailureTag, TestDirectory, type TestDirectoryService } from "effect-ldap/testing"
import { tagOf } from "../contract/site.js"
import { dnsOf } from "../support/directory.js"
import { defaultSeed } from "../support/slapdConfig.js"
import { alice, bob, people, withDirectory } from "./support.js"

layer(TestDirectory.layer({ ldif: defaultSeed, searchAttributes: ["uid"] }))("upsetting the directory", (it) => {
  const test = (
    name: string,
    body: (directory: TestDirectoryService, ldap: LdapExpressService) => Effect.Effect<unknown, unknown>
  ) =>
    it.effect(name, () =>
      Effect.flatMap(Effect.all([TestDirectory, LdapExpress]), ([directory, ldap]) =>
        Effect.ensuring(body(directory, ldap), directory.reset)
      )
    )

  test("reset undoes every write, each time, and forgets failures", (directory, ldap) =>
    Effect.gen(function* () {
      const everything = ldap.search({ attributes: ["*", "+"] })
      const before = yield* everything
      for (const name of ["ou=staff", "ou=crew"]) {
        yield* ldap.connection.modify(alice, [{ operation: "add", attribute: "cn", values: "Al" }])
        yield* ldap.connection.delete(bob)
        yield* ldap.rename(people, name)
        yield* directory.failNext("Busy")
        yield* directory.reset
        expect(yield* everything).toEqual(before)
      }
    }))

  test("the next request fails once, and changes nothing", (directory, ldap) =>
    Effect.gen(function* () {
      yield* directory.failNext("Busy", { diagnostic: "try later" })
      expect(yield* Effect.flip(ldap.connection.delete(bob))).toMatchObject({ _tag: "Busy", diagnostic: "try later" })
      expect(Option.isSome(yield* ldap.get(bob))).toBe(true)
    }))

  test("failures come in order, as many times as asked", (directory, ldap) =>
    Effect.gen(function* () {
      yield* directory.failNext("Unavailable", { times: 2 })
      yield* directory.failNext("SizeLimitExceeded")
      const tags = yield* Effect.replicateEffect(tagOf(ldap.search()), 4)
      expect(tags).toEqual(["Unavailable", "Unavailable", "SizeLimitExceeded", "no failure"])
    }))

  test("a failure can wait for one operation on one entry", (directory, ldap) =>
    Effect.gen(function* () {
      yield* directory.failNext("ConstraintViolation", { operation: "modify", dn: bob.toUpperCase() })
      const both = [yield* Effect.flatten(ldap.get(alice)), yield* Effect.flatten(ldap.get(bob))]
      const { successes, failures } = yield* ldap.update(both.map(Entry.replace("title", "Chief")))
      expect(dnsOf(successes)).toEqual([alice])
      expect(failures).toMatchObject([{ item: { dn: bob }, error: { _tag: "ConstraintViolation" } }])
    }))

  test("the pool's bind does not use a failure up, and a login's does", (directory, ldap) =>
    Effect.gen(function* () {
      yield* directory.cutConnections
      yield* directory.failNext("InvalidCredentials", { operation: "bind" })
      expect(yield* tagOf(ldap.authenticate("bob", "bobpw"))).toBe("InvalidCredentials")
      expect((yield* ldap.authenticate("bob", "bobpw")).dn).toBe(bob)
    }))

  // On a directory of its own, since a pool whose password was refused holds off for a while.
  it.effect("the pool's bind fails when it is named", () =>
    Effect.gen(function* () {
      const [directory, ldap] = yield* Effect.all([TestDirectory, LdapExpress])
      yield* directory.cutConnections
      yield* directory.failNext("InvalidCredentials", { dn: directory.bindDn })
      expect(yield* tagOf(ldap.search())).toBe("ConnectionFailed")
    }).pipe(withDirectory())
  )

  test("a write with no answer may have happened or not", (directory, ldap) =>
    Effect.gen(function* () {
      yield* directory.failNext("ConnectionLost")
      expect(yield* tagOf(ldap.connection.delete(bob))).toBe("OutcomeUnknown")
      yield* directory.failNext("OutcomeUnknown")
      expect(Option.isSome(yield* ldap.get(bob))).toBe(true)
      expect(yield* tagOf(ldap.connection.delete(bob))).toBe("OutcomeUnknown")
      expect(yield* ldap.get(bob)).toEqual(Option.none())
    }))

  test("an ignored request times out, though the TestClock stands still", (directory, ldap) =>
    Effect.gen(function* () {
      yield* directory.failNext("OperationTimeout")
      expect(yield* tagOf(ldap.search({ timeout: "50 millis" }))).toBe("OperationTimeout")
    }))

  test("a lost read is retried, unless retries are off", (directory, ldap) => {
    const lostSearch = (on: TestDirectoryService, client: LdapExpressService) =>
      Effect.zipRight(on.failNext("ConnectionLost"), tagOf(client.search()))
    return Effect.gen(function* () {
      expect(yield* lostSearch(directory, ldap)).toBe("no failure")
      const unretried = Effect.flatMap(Effect.all([TestDirectory, LdapExpress]), (both) => lostSearch(...both))
      expect(yield* unretried.pipe(withDirectory({ retry: Schedule.stop }))).toBe("ConnectionLost")
    })
  })

  test("after a cut, the very next write goes on a new connection with the same rights", (directory, ldap) =>
    Effect.gen(function* () {
      for (let round = 0; round < 20; round++) {
        yield* directory.cutConnections
        yield* ldap.connection.modify(bob, [{ operation: "add", attribute: "title", values: round }])
      }
      expect(Entry.values(yield* Effect.flatten(ldap.get(bob)), "title")).toHaveLength(20)
    }))

  test("a failure that cannot be is refused", (directory) =>
    Effect.gen(function* () {
      const orders = [
        directory.failNext("Success" as FailureTag),
        directory.failNext("toString" as FailureTag),
        directory.failNext("Busy", { times: 0 }),
        directory.failNext("Busy", { dn: "nonsense" }),
        directory.failNext("OutcomeUnknown", { operation: "search" })
      ]
      const errors = yield* Effect.forEach(orders, Effect.flip)
      expect(errors.map(({ option }) => option)).toEqual(["failure", "failure", "times", "dn", "operation"])
    }))
})

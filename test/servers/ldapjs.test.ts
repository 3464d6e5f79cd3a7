import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Filter, Models } from "effect-ldap"
import { dnsOf, stopping, until } from "../support/directory.js"
import { startLdapjs, startLdapjsProcess } from "../support/ldapjs.js"
import { as, byTemplate, connectTo, dnOf } from "./smallServer.js"

const service = as(dnOf("service"), "servicepw")
const anonymous = { bindDn: undefined, password: undefined }
const ann = dnOf("ann")

describe("a real ldapjs 3 server", () => {
  it.scopedLive("with no error listener lives through every kind of bind, and dies of the control", () =>
    Effect.gen(function* () {
      const { url, isAlive } = yield* stopping(startLdapjsProcess)
      for (const options of [service, anonymous, byTemplate]) {
        const ldap = yield* connectTo(url, options)
        expect((yield* ldap.authenticate("ann", "annpw")).dn).toBe(ann)
        expect(yield* Effect.flip(ldap.authenticate("bob", "wrong"))).toMatchObject({ _tag: "InvalidCredentials" })
        yield* ldap.connection.checkPassword(ann, "annpw")
        expect(dnsOf(yield* ldap.connection.runAs(as(ann, "annpw"), ldap.simpleSearch("ann")))).toEqual([ann])
      }
      expect(isAlive()).toBe(true)

      const error = yield* Effect.flip(connectTo(url, { ...service, passwordPolicy: true }))
      expect(error.message).toMatch(/password policy control.*`passwordPolicy: false`/)
      yield* until(() => !isAlive())
    })
  )

  it.scopedLive("gets no control after a reconnect, and one bind for each login", () =>
    Effect.gen(function* () {
      const server = yield* stopping(startLdapjs)
      const ldap = yield* connectTo(server.url, service)
      server.cut()
      yield* ldap.authenticate("ann", "annpw")
      yield* ldap.authenticate("ann", "annpw")
      expect(server.requests.filter((request) => request === `bind ${ann}`)).toHaveLength(2)
      expect(server.errors).toEqual([])
    })
  )

  it.scopedLive("finds text by every kind of search, though it cannot match ~=", () =>
    Effect.gen(function* () {
      const server = yield* stopping(startLdapjs)
      const fresh = connectTo(server.url, service)
      const filter = Filter.approx("uid", "ann")
      expect(dnsOf(yield* (yield* fresh).simpleSearch("ann"))).toEqual([ann])
      expect(dnsOf(yield* Stream.runCollect((yield* fresh).searchStream("ann")))).toEqual([ann])
      expect((yield* Effect.flatten((yield* fresh).findOne("ann"))).dn).toBe(ann)
      expect(dnsOf(yield* (yield* fresh).search({ filter, pageSize: 1 }))).toEqual([ann])
      expect(dnsOf(yield* (yield* fresh).model(Models.InetOrgPerson).search({ filter }))).toEqual([ann])
      expect(server.errors).toEqual([])
    })
  )

  it.scopedLive("is asked once for each search from the second on, also when nothing is ever found", () =>
    Effect.gen(function* () {
      for (const options of [service, anonymous]) {
        const server = yield* stopping(startLdapjs)
        const ldap = yield* connectTo(server.url, options)
        expect(yield* ldap.simpleSearch("nobody")).toEqual([])
        server.requests.length = 0
        expect(yield* ldap.simpleSearch("nobody")).toEqual([])
        expect(server.requests).toEqual(["search (|(uid=nobody)(cn=nobody))"])
      }
    })
  )
})

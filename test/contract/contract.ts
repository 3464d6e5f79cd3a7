import { describe, it } from "@effect/vitest"
import { Effect } from "effect"
import { batches } from "./batches.js"
import { extras } from "./extras.js"
import { relocations } from "./relocations.js"
import { searches } from "./searches.js"
import { sessions } from "./sessions.js"
import { makeSite, type Subject, type Test } from "./site.js"

/** What the client must do on any server. OpenLDAP's command-line tools seed each test and witness its writes. */
export const contract = (subject: Subject): void => {
  const test: Test = (name, body) => it.scopedLive(name, () => Effect.flatMap(makeSite(subject), body))
  describe("search and paging", () => searches(test, subject))
  describe("batches", () => batches(test))
  describe("rename, move and copy", () => relocations(test))
  describe("TLS and login", () => sessions(test, subject))
  describe("schema, controls and extended operations", () => extras(test, subject))
}

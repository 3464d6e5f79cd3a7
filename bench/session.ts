// Look-ups on our protocol session alone, with no pool, checks, timeout or metrics, to show what those cost.
import { connect } from "node:net"
import * as Entry from "../src/model/Entry.js"
import * as Filter from "../src/model/Filter.js"
import * as Requests from "../src/protocol/requests.js"
import { Session } from "../src/protocol/session.js"
import * as People from "./people.js"
import type { Task, Work } from "./task.js"

type LookUp = (n: number, done: (weight: number) => void) => void

/** A failure weighs nothing, which the comparison of results then reports. */
const ask = (session: Session, request: Requests.RequestMessage, done: (weight: number) => void): void => {
  let weight = 0
  session.send(request, [], {
    onPart: (part) => part.kind === "entry" && (weight = People.weigh((name) => Entry.values(part.entry, name))),
    onResult: () => done(weight),
    onFault: () => done(0)
  })
}

const searchFor = (uid: string): Requests.RequestMessage =>
  Requests.search({
    base: People.people,
    scope: "sub",
    derefAliases: "never",
    sizeLimit: 0,
    timeLimitSeconds: 0,
    typesOnly: false,
    filter: Filter.equal("uid", uid),
    attributes: []
  })

export const onSession =
  (work: (lookUp: LookUp, task: Task) => Promise<number>): Work =>
  async (task) => {
    const { hostname, port } = new URL(task.url)
    const session = new Session(connect({ host: hostname, port: Number(port), noDelay: true }), Infinity)
    await new Promise((done) => ask(session, Requests.simpleBind(People.admin.dn, People.admin.password), done))
    const lookUp: LookUp = (n, done) =>
      ask(session, searchFor(People.uidOf(People.scattered(n, task.population))), done)
    return work(lookUp, task).finally(() => session.close())
  }

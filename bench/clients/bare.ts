// The least that any client does with our codec: one socket, and no entry kept.
import * as Entry from "../../src/model/Entry.js"
import * as Filter from "../../src/model/Filter.js"
import * as Requests from "../../src/protocol/requests.js"
import * as People from "../people.js"
import { byUid, onSession, searchPeople } from "../session.js"
import { serve, sumOver, type Task, type Work } from "../task.js"

const each = (
  requestFor: (n: number, task: Task) => Requests.RequestMessage,
  shape = (task: Task): Task => task
): Work => onSession((ask, task) => sumOver(shape(task), (n) => new Promise((done) => ask(requestFor(n, task), done))))

const inFilter = 100

/** No entry is matched to its key. */
const joined = (termFor: typeof byUid, scope: "one" | "sub"): Work =>
  each(
    (n, task) => {
      const length = Math.min(inFilter, task.count - n * inFilter)
      return searchPeople(Filter.or(...Array.from({ length }, (_, at) => termFor(n * inFilter + at, task))), scope)
    },
    (task) => ({ ...task, count: Math.ceil(task.count / inFilter), concurrency: 8 })
  )

await serve({
  lookUp: each((n, task) => searchPeople(byUid(n, task))),
  findMany: joined(byUid, "sub"),
  getMany: joined((n, { population }) => Filter.equal("entryDN", People.dnOf(People.scattered(n, population))), "one"),
  add: each((n) => {
    const { attributes, dn } = Entry.make(People.dnOf(n, People.newcomers), People.attributesOf(n))
    return Requests.add(dn, attributes)
  })
})

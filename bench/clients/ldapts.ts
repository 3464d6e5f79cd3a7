import { Attribute, Change, Client, type Entry, EqualityFilter } from "ldapts"
import { readFileSync } from "node:fs"
import * as People from "../people.js"
import { serve, sumOver, type Task, type Work } from "../task.js"

const connected =
  (work: (client: Client, task: Task, another: () => Client) => Promise<number>): Work =>
  async (task) => {
    const tls = task.url.startsWith("ldaps") ? { tlsOptions: { ca: readFileSync(task.caFile) } } : {}
    const another = (): Client => new Client({ url: task.url, ...tls })
    const client = another()
    await client.bind(People.admin.dn, People.admin.password)
    const check = await work(client, task, another)
    await client.unbind()
    return check
  }

const weigh = (entry: Entry): number => People.weigh((name) => entry[name] as string | Array<string>)

const find = async (client: Client, n: number): Promise<Entry> => {
  const filter = new EqualityFilter({ attribute: "uid", value: People.uidOf(n) })
  return (await client.search(People.people, { filter })).searchEntries[0]
}

await serve({
  scan: connected(async (client) => {
    let sum = 0
    for await (const page of client.searchPaginated(People.people, { scope: "one", paged: { pageSize: 1000 } })) {
      for (const entry of page.searchEntries) sum += weigh(entry)
    }
    return sum
  }),

  lookUp: connected((client, task) =>
    sumOver(task, async (n) => weigh(await find(client, People.scattered(n, task.population))))
  ),

  get: connected((client, task) =>
    sumOver(task, async (n) => {
      const { searchEntries } = await client.search(People.dnOf(People.scattered(n, task.population)), {
        scope: "base"
      })
      return weigh(searchEntries[0])
    })
  ),

  add: connected((client, task) =>
    sumOver(task, (n) => client.add(People.dnOf(n, People.newcomers), People.attributesOf(n)).then(() => 1))
  ),

  update: connected((client, task) =>
    sumOver(task, async (n) => {
      const modification = new Attribute({ type: "title", values: ["Lead"] })
      await client.modify(People.dnOf(n, People.newcomers), new Change({ operation: "replace", modification }))
      return 1
    })
  ),

  logIn: connected((client, task, another) =>
    sumOver(task, async (n) => {
      const who = People.scattered(n, task.population)
      const entry = await find(client, who)
      const login = another()
      await login.bind(entry.dn, People.passwordOf(who))
      await login.unbind()
      return weigh(entry)
    })
  )
})

import { createRequire } from "node:module"
import { promisify } from "node:util"
import * as People from "../people.js"
import { serve, sumOver, type Task, type Work } from "../task.js"

// It ships no types.
const ldapjs = createRequire(import.meta.url)("ldapjs")
type Client = ReturnType<typeof ldapjs.createClient>

interface Found {
  readonly attributes: ReadonlyArray<{ readonly type: string; readonly values: ReadonlyArray<string> }>
}

const call = (client: Client, method: string, ...args: Array<unknown>) =>
  promisify(client[method]).call(client, ...args)

const connected =
  (work: (client: Client, task: Task) => Promise<number>): Work =>
  async (task) => {
    const client = ldapjs.createClient({ url: task.url })
    await call(client, "bind", People.admin.dn, People.admin.password)
    const check = await work(client, task)
    await call(client, "unbind")
    return check
  }

const weighAll = async (client: Client, options: object): Promise<number> => {
  let sum = 0
  const add = ({ attributes }: Found): void => {
    for (const { values } of attributes) for (const value of values) sum += value.length
  }
  await new Promise((resolve, reject) =>
    client.search(People.people, options, (error: unknown, results: NodeJS.EventEmitter) =>
      error ? reject(error) : results.on("searchEntry", add).on("error", reject).on("end", resolve)
    )
  )
  return sum
}

await serve({
  scan: connected((client) => weighAll(client, { scope: "one", paged: { pageSize: 1000 } })),

  lookUp: connected((client, task) =>
    sumOver(task, (n) => {
      const filter = new ldapjs.EqualityFilter({
        attribute: "uid",
        value: People.uidOf(People.scattered(n, task.population))
      })
      return weighAll(client, { scope: "sub", filter })
    })
  )
})

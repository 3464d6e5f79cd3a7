// Brings the people under LDAP_BASE in line with a staff list from HR. It prints the plan, and writes only with --apply.
// People are matched by their number, so a new login is a rename, and those who have left the list are deleted. Entries
// with no employeeNumber, and attributes that the list does not have, are left alone.
//
//   Employee no;Login;Name;Surname;E-mail;Job title;Salary
//   007;zoe;Zoë Müller;Müller;zoe@example.com;Engineer;61000
//
//   npx tsx examples/sync-staff.ts staff.csv [--apply]
import { NodeFileSystem, NodeRuntime } from "@effect/platform-node"
import { Console, Effect } from "effect"
import { Csv, Ldap, LdapExpress, Sync } from "effect-ldap"

const [path, flag] = process.argv.slice(2)

if (path === undefined || (flag !== undefined && flag !== "--apply")) {
  console.error("Usage: sync-staff.ts FILE [--apply]")
  process.exit(2)
}

const columns = {
  "Employee no": "employeeNumber",
  Login: "uid",
  Name: "cn",
  Surname: "sn",
  "E-mail": "mail",
  "Job title": "title"
}

const program = Effect.gen(function* () {
  const ldap = yield* LdapExpress
  const plan = yield* Sync.plan({
    // One bad row fails the whole plan. If it were skipped, that person would seem to have left.
    source: Csv.readFile(path, {
      dn: `uid={uid},${ldap.config.base}`,
      constants: { objectClass: "inetOrgPerson" },
      columns: { ...columns, Salary: null }
    }),
    target: ldap,
    filter: "(employeeNumber=*)",
    key: "employeeNumber",
    attributes: Object.values(columns),
    prune: true
  })
  yield* Console.log(String(plan))
  if (flag === undefined) return yield* Console.log("Nothing was written. Run it again with --apply.")

  const { failures, successes } = yield* ldap.apply(plan.changes)
  for (const { error } of failures) yield* Console.error(error.message)
  yield* Console.log(`${successes.length} changes made, ${failures.length} failed`)
  if (failures.length > 0) process.exitCode = 1
})

program.pipe(
  Effect.provide([Ldap.layerEnv, NodeFileSystem.layer]),
  Effect.tapError((error) => Console.error(error.message)),
  NodeRuntime.runMain({ disableErrorReporting: true })
)

import type { ExpressConfigService } from "../services/ExpressConfig.js"
import type { LdapConnectionService } from "../services/LdapConnection.js"
import type { LdapExpressService } from "../services/LdapExpress.js"
import { runBatch, runStream } from "../batch/run.js"
import { verbs } from "../batch/verbs.js"
import { makeTyped } from "./typed.js"
import { makeAuthenticate } from "./authenticate.js"
import { deleteTree } from "./deleteTree.js"
import { makeRelocations } from "./relocate.js"
import { makeSearches } from "./search.js"

export const makeExpress = (connection: LdapConnectionService, config: ExpressConfigService): LdapExpressService => {
  const searches = makeSearches(connection, config)
  const ldap: LdapExpressService = {
    connection,
    config,
    ...searches,
    ...makeRelocations(connection, config, searches.get),
    addMany: (entries, options) => runBatch(verbs(connection, options).add, entries, options),
    deleteMany: (targets, options) => runBatch(verbs(connection, options).delete, targets, options),
    update: (entries, options) => runBatch(verbs(connection, options).update, entries, options),
    rewrite: (entries, options) => runBatch(verbs(connection, options).rewrite, entries, options),
    upsert: (entries, options) => runBatch(verbs(connection, options).upsert, entries, options),
    apply: (changes, options) => runBatch(verbs(connection, options).apply, changes, options),
    applyStream: (changes, options) => runStream(verbs(connection, options).apply, changes, options),
    deleteTree: (target) => deleteTree(connection, ldap.deleteMany, target),
    model: (model) => makeTyped(ldap, model),
    authenticate: makeAuthenticate(connection, config, searches.findOne)
  }
  return ldap
}

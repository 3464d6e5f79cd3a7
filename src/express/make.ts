import { batchKeys } from "../batch/options.js"
import { type Batch, runBatch, runStream } from "../batch/run.js"
import * as Verbs from "../batch/verbs.js"
import type { ExpressConfigService } from "../services/ExpressConfig.js"
import type { LdapConnectionService } from "../services/LdapConnection.js"
import type { LdapExpressService } from "../services/LdapExpress.js"
import { makeAuthenticate } from "./authenticate.js"
import { deleteTree } from "./deleteTree.js"
import { makeLookUps } from "./lookUps.js"
import { makeRelocations } from "./relocate.js"
import { makeSearches } from "./search.js"
import { makeTyped } from "./typed.js"

export const makeExpress = (connection: LdapConnectionService, config: ExpressConfigService): LdapExpressService => {
  const searches = makeSearches(connection, config)
  const batch = <A>(name: string, verb: Batch<A>["verb"]): Batch<A> => ({
    connection,
    checkKeys: batchKeys(name),
    verb
  })
  const ldap: LdapExpressService = {
    connection,
    config,
    ...searches,
    ...makeLookUps(connection, config, searches),
    ...makeRelocations(connection, config, searches.get),
    addMany: (entries, options) => runBatch(batch("addMany", Verbs.add), entries, options),
    deleteMany: (targets, options) => runBatch(batch("deleteMany", Verbs.remove), targets, options),
    update: (entries, options) => runBatch(batch("update", Verbs.update), entries, options),
    rewrite: (entries, options) => runBatch(batch("rewrite", Verbs.rewrite), entries, options),
    upsert: (entries, options) => runBatch(batch("upsert", Verbs.upsert), entries, options),
    apply: (changes, options) => runBatch(batch("apply", Verbs.apply), changes, options),
    applyStream: (changes, options) => runStream(batch("applyStream", Verbs.apply), changes, options),
    deleteTree: (target) => deleteTree(connection, ldap.deleteMany, target),
    model: (model) => makeTyped(ldap, model),
    authenticate: makeAuthenticate(connection, config, searches)
  }
  return ldap
}

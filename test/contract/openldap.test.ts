import { sharedSlapd } from "../support/directory.js"
import { base, defaultSeed } from "../support/slapdConfig.js"
import { contract } from "./contract.js"
import { likeOpenLdap } from "./likeOpenLdap.js"

const policy = `cn=policy,${base}`

const slapd = sharedSlapd({
  ldif: `${defaultSeed}dn: ${policy}
objectClass: device
objectClass: pwdPolicy
cn: policy
pwdAttribute: userPassword
pwdLockout: TRUE
`,
  globalConfig: "moduleload memberof",
  databaseConfig: `ppolicy_default "${policy}"\noverlay memberof`
})

contract({ server: () => slapd, orderingRule: "caseIgnoreOrderingMatch" })
likeOpenLdap(slapd)

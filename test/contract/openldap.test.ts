import { sharedSlapd } from "../support/directory.js"
import { contract } from "./contract.js"

const slapd = sharedSlapd()

contract({ server: () => slapd, orderingRule: "caseIgnoreOrderingMatch" })

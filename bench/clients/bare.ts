import { onSession } from "../session.js"
import { serve, sumOver } from "../task.js"

await serve({ lookUp: onSession((lookUp, task) => sumOver(task, (n) => new Promise((done) => lookUp(n, done)))) })

export { type AccountError, disable, enable, unlock } from "./locks.js"
export { nextId } from "./nextId.js"
export { changePassword, type PasswordError, setPassword } from "./passwords.js"

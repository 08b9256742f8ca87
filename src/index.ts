export { StrewnError, type ErrorCode } from "./base/errors.js";
export { connect } from "./client/connect.js";
export type * from "./base/admin-types.js";
export type * from "./base/tls-options.js";
export type * from "./model/api.js";

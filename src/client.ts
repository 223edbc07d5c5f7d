// The entry for browsers and bundles. Nothing that it imports may need storage or native code.
export type * from './api.js'
export { type ErrorCode, RangemeshError } from './errors.js'
export { type RangemeshClientInit, rangemeshClient } from './node/client-service.js'
export { connect } from './node/connect.js'
export type { RangemeshComponents } from './node/stand-in.js'

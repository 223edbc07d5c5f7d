// The entry for browsers and bundles. Nothing that it imports may need storage or native code.
export { RangemeshError } from './errors.js'
export { type RangemeshClientInit, rangemeshClient } from './node/client-service.js'
export { connect } from './node/connect.js'
export type * from './node/types.js'

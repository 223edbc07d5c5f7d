// Stands alone so that a peer can listen for it without loading the rest. A change to its messages
// raises the number in model/protocol/version.ts.
export const PROTOCOL = '/rangemesh/tables/1'

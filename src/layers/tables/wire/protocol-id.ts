/** Stands alone so that a peer can listen for it without loading the rest. */
export const PROTOCOL = '/rangemesh/tables/1'

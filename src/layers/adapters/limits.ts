// The bounds on what the adapters gather, and on what they do without a pause.

/** Items of a stream that go to the mesh together. */
export const MAX_GROUP_ITEMS = 128
/** Keys that are handled in one turn of the event loop. */
export const SLICE_KEYS = 10_000

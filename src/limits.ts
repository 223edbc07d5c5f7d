// The bounds on the store's queues, buffers, retries and waits.

const KiB = 1024
const MiB = 1024 * KiB

// What users may store.
export const MAX_KEY_BYTES = 4 * KiB
export const MAX_VALUE_BYTES = MiB
export const MAX_BATCH_WRITES = 10_000
export const MAX_BATCH_BYTES = 16 * MiB
export const MAX_SPACE_NAME_BYTES = 255
export const MAX_PEER_NAME_CHARS = 64

/** Room for the largest transaction, every byte of which may take two on the wire, and its keys again in a journal. */
export const MAX_FRAME_BYTES = 80 * MiB

export const DEFAULT_TIMEOUT_MS = 10_000

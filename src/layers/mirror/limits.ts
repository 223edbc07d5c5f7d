const MiB = 1024 * 1024

/** What is read from the store at once, for a scan. */
export const PAGE = { keys: 1024, bytes: MiB }
/** The queued writes that are sent together, or taken off the queue together. */
export const RUN = { keys: 512, bytes: MiB }
/** An iterator is asked for few entries at first, since each may be large. */
export const FIRST_READ = 4
export const MOST_READ = 256
/** The pause after a failure that is no matter of being offline. It doubles up to the second. */
export const RETRY_MS = { first: 200, most: 10_000 }
/** How long `close` waits for the mesh to take the next of the queued writes. */
export const CLOSE_MS = 1500

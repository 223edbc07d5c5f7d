import { setFlagsFromString } from 'node:v8'

/** The heap may grow by this much between two full collections. */
const HEAP_GROWTH_PERCENT = 150

/**
 * For a process that runs a peer and nothing else. A peer's heap is small, and V8 counts every
 * passing network buffer against it, so by default a busy peer collects the whole heap four times a
 * second.
 */
export function tuneOwnProcess(): void {
  setFlagsFromString(`--heap-growing-percent=${HEAP_GROWTH_PERCENT}`)
}

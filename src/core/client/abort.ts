/** One listener for each signal, however many calls share it. */
const watched = new WeakMap<AbortSignal, { callbacks: Set<() => void>; listener: () => void }>()

/** Calls `callback` when `signal` is aborted, unless the function returned is called first. */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  let entry = watched.get(signal)
  if (entry === undefined) {
    const callbacks = new Set<() => void>()
    watched.set(signal, (entry = { callbacks, listener: () => callbacks.forEach(each => each()) }))
  }
  const { callbacks, listener } = entry
  if (callbacks.size === 0) signal.addEventListener('abort', listener)
  callbacks.add(callback)
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) {
      signal.removeEventListener('abort', listener)
    }
  }
}

/** Rejects as soon as `signal` is aborted. The work notices at its next request. */
export function abortable<T>(signal: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
  if (signal === undefined) return work()
  return new Promise((resolve, reject) => {
    signal.throwIfAborted()
    const working = work()
    const stop = onAbort(signal, () => {
      stop()
      reject(signal.reason as Error)
    })
    working.finally(stop).then(resolve, reject)
  })
}

import { soon } from '../system.js'

export function nextTurn(): Promise<void> {
  return new Promise(resolve => {
    soon(resolve)
  })
}

/** Resolves early if `signal` is aborted. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise(resolve => {
    const wake = (): void => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', wake)
      resolve()
    }
    const timer = setTimeout(wake, signal?.aborted === true ? 0 : ms)
    signal?.addEventListener('abort', wake)
  })
}

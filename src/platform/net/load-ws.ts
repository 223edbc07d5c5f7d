import type * as Ws from 'ws'
import { importLazily } from './lazy-import.js'

let loaded: Promise<typeof Ws> | undefined

/**
 * Loads `ws` without `bufferutil`, its optional native part. Vite bundles an empty object for that,
 * which `ws` would take for the real one.
 */
export function loadWs(): Promise<typeof Ws> {
  return (loaded ??= importLazily(async () => {
    const isOurs = process.env.WS_NO_BUFFER_UTIL === undefined
    if (isOurs) process.env.WS_NO_BUFFER_UTIL = '1'
    try {
      return await import('ws')
    } finally {
      if (isOurs) delete process.env.WS_NO_BUFFER_UTIL
    }
  }))
}

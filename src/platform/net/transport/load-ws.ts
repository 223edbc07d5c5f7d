import type * as Ws from 'ws'
import { importLazily } from '../lazy-import.js'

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

/** `ws` exports this, and its types leave it out. */
interface Framing {
  Sender: { frame: (data: Buffer, options: { mask: boolean }) => unknown }
}

/**
 * In a bundle of one file, Vite runs `ws` before `loadWs` can keep `bufferutil` from it. It then
 * sends only with a mask of zeros. That is safe here: a mask keeps a page from choosing the bytes
 * that a proxy sees, and so does Noise.
 */
export function maskOptionsFor(ws: typeof Ws): Pick<Ws.ClientOptions, 'generateMask'> {
  try {
    ;(ws as unknown as Framing).Sender.frame(Buffer.alloc(1024), { mask: true })
    return {}
  } catch {
    return { generateMask: mask => void mask.fill(0) }
  }
}

// A request's path and query, as they were sent. `URL` would resolve `..`, and lose bytes that are
// no UTF-8, and either would name another key.
import type { IncomingMessage } from 'node:http'
import { parse } from 'node:querystring'
import { invalid } from '../../errors.js'
import { type Bytes, toExactText } from '../../model/keys/bytes.js'

type Incoming = IncomingMessage & { target?: string }

/** Call it before Hono's adapter sees the request, which refuses some paths that name keys. */
export function setTargetAside(incoming: Incoming): void {
  incoming.target = incoming.url
  incoming.url = '/'
}

export function pathOf({ target = '' }: Incoming): string {
  return target.replace(/^https?:\/\/[^/]*|\?.*/gs, '')
}

export function unescaped(text: string): Bytes {
  return text.replace(/%([\da-f]{2})?/gi, (_, hex: string | undefined) => {
    if (hex !== undefined) return String.fromCharCode(parseInt(hex, 16))
    throw invalid('The URL has a % without two hex digits after it. Write a % itself as %25.')
  })
}

/** A parameter that is repeated is a list, which no route takes. */
export function queryOf({ target = '' }: Incoming): Array<[string, Bytes | Bytes[]]> {
  const at = target.indexOf('?')
  if (at === -1) return []
  // Decoded afterwards, since `parse` swallows the errors of a decoder.
  const options = { maxKeys: 0, decodeURIComponent: (text: string) => text }
  return Object.entries(parse(target.slice(at + 1), '&', '=', options)).map(
    ([name, value = '']) => [unescaped(name), Array.isArray(value) ? value : unescaped(value)]
  )
}

export function textIn(bytes: Bytes, what: string): string {
  try {
    return toExactText(bytes)
  } catch {
    throw invalid(`The ${what} is not UTF-8 text.`)
  }
}

// One page of keys for the dashboard's browser.
import { isUtf8 } from 'node:buffer'
import type { Mesh } from '../../api.js'
import { internalsOf } from '../../core/client/internals.js'
import { PLAIN_PREFIX, prefixOf } from '../../model/keys/spaces.js'

const PAGE_KEYS = 20
const PREVIEW_CHARS = 300

export interface KeyPage {
  entries: Array<{ key: string; value: string; bytes: number }>
  /** Give it as `after` for the next page. */
  next: string | null
}

function escaped(latin1: string): string {
  return latin1.replace(/[^ -~]/g, byte => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`)
}

function preview(array: Uint8Array): string {
  const bytes = Buffer.from(array.buffer, array.byteOffset, array.length)
  const text = isUtf8(bytes)
    ? bytes.toString('utf8', 0, PREVIEW_CHARS * 4)
    : escaped(bytes.toString('latin1', 0, PREVIEW_CHARS + 1))
  return text.length > PREVIEW_CHARS ? `${text.slice(0, PREVIEW_CHARS)}…` : text
}

export async function browse(
  mesh: Mesh,
  query: Partial<Record<string, string>>,
  signal: AbortSignal
): Promise<KeyPage> {
  const { space = '', prefix = '', after = '' } = query
  const spacePrefix = Buffer.from(space === '' ? PLAIN_PREFIX : prefixOf(space), 'latin1')
  const found = internalsOf(mesh).raw.scan({
    prefix: Buffer.concat([spacePrefix, Buffer.from(prefix)]),
    gt: after === '' ? undefined : Buffer.from(after, 'base64url'),
    limit: PAGE_KEYS + 1,
    signal
  })
  const entries: KeyPage['entries'] = []
  let lastKey = ''
  // Only previews are kept, since each value may take a megabyte.
  for await (const { key, value } of found) {
    if (entries.length === PAGE_KEYS) return { entries, next: lastKey }
    const shownKey = preview(key.subarray(spacePrefix.length))
    entries.push({ key: shownKey, value: preview(value), bytes: value.length })
    lastKey = Buffer.from(key).toString('base64url')
  }
  return { entries, next: null }
}

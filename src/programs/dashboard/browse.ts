// What the dashboard's browser of keys reads: a page of them, one entry whole, and the spaces.
import type { Mesh } from '../../api.js'
import { internalsOf } from '../../core/client/internals.js'
import { invalid } from '../../errors.js'
import { type Bytes, fromArray, toArray } from '../../model/keys/bytes.js'
import { PLAIN_PREFIX, prefixOf } from '../../model/keys/spaces.js'
import { tupleText } from '../../model/keys/tuple-text.js'
import { KEY_SPELLINGS, shown } from '../spellings-of-data.js'

const PAGE_KEYS = 20
const PREVIEW_CHARS = 300
const { tuple, utf8 } = KEY_SPELLINGS

type Query = Partial<Record<string, string>>

interface KeyPage {
  /** Give `id` as `after` for the page that follows an entry, or to read it whole. */
  entries: Array<{ id: string; key: string; value: string; bytes: number; isCut: boolean }>
  next: string | null
}

const asText = (bytes: Bytes): string => shown(utf8.decode(bytes))
const asTuple = (bytes: Bytes): string => tupleText(bytes) ?? asText(bytes)

function tupleFrom(text: string): Bytes | undefined {
  try {
    return tuple.encode(text, 'prefix')
  } catch {
    return undefined
  }
}

/**
 * Encodings are not stored, so keys count as tuples if all are just what a tuple is stored as. A
 * string of ones and zeros would pass for booleans.
 */
function areTuples(keys: Bytes[]): boolean {
  return keys.every(key => tupleText(key) !== undefined) && !keys.every(key => /^[01]*$/.test(key))
}

function preview(text: string): string {
  return text.length > PREVIEW_CHARS ? `${text.slice(0, PREVIEW_CHARS)}…` : text
}

function spacePrefixOf({ space = '' }: Query): Bytes {
  return space === '' ? PLAIN_PREFIX : prefixOf(space)
}

/** With `keys=text`, nothing is taken for a tuple. */
export async function browse(mesh: Mesh, query: Query, signal: AbortSignal): Promise<KeyPage> {
  const { prefix = '', after = '' } = query
  const mayBeTuples = query.keys !== 'text'
  const spacePrefix = spacePrefixOf(query)
  const start = mayBeTuples ? tupleFrom(prefix) : undefined
  const found = internalsOf(mesh).raw.scan({
    prefix: toArray(spacePrefix + (start ?? utf8.encode(prefix, 'prefix'))),
    gt: after === '' ? undefined : Buffer.from(after, 'base64url'),
    limit: PAGE_KEYS + 1,
    signal
  })
  const rows: KeyPage['entries'] = []
  // Only previews are kept, since each value may take a megabyte.
  for await (const { key, value } of found) {
    const text = shown(utf8.decode(fromArray(value)).slice(0, PREVIEW_CHARS + 1))
    rows.push({
      id: Buffer.from(key).toString('base64url'),
      key: fromArray(key).slice(spacePrefix.length),
      value: preview(text),
      bytes: value.length,
      isCut: text.length > PREVIEW_CHARS
    })
  }
  const page = rows.slice(0, PAGE_KEYS)
  const show = mayBeTuples && areTuples(page.map(row => row.key)) ? asTuple : asText
  const entries = page.map(row => {
    const key = show(row.key)
    return { ...row, key: preview(key), isCut: row.isCut || key.length > PREVIEW_CHARS }
  })
  return { entries, next: rows.length > PAGE_KEYS ? page[PAGE_KEYS - 1].id : null }
}

export async function wholeEntry(
  mesh: Mesh,
  query: Query,
  signal: AbortSignal
): Promise<{ key: string; value: string }> {
  const stored = Buffer.from(query.id ?? '', 'base64url')
  const value = await internalsOf(mesh).raw.get(stored, { signal })
  if (value === undefined) throw invalid('That key has been deleted.')
  const key = fromArray(stored).slice(spacePrefixOf(query).length)
  const show = query.keys !== 'text' && areTuples([key]) ? asTuple : asText
  return { key: show(key), value: asText(fromArray(value)) }
}

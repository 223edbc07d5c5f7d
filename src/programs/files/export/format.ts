// The file that export writes and restore reads. docs/export-format.md describes it.
import { isUtf8 } from 'node:buffer'
import { createHash } from 'node:crypto'
import * as v from 'valibot'
import type { Entry, Expiry } from '../../../api.js'
import { assert, invalid, RangemeshError } from '../../../errors.js'
import { MAX_KEY_BYTES, MAX_TTL_MS, MAX_VALUE_BYTES } from '../../../limits.js'
import { PLAIN_PREFIX, prefixOf, spaceOf } from '../../../model/keys/spaces.js'
import { type Grant, GrantShape } from '../../../model/layout/access.js'
import { type Part, PartShape } from './parts.js'
import { MAX_ROW_CHARS } from '../row.js'

const FORMAT = 'rangemesh-export'
const VERSION = 1
/** Only for a mesh with keys that expire: whatever reads any other export need not know of ttls. */
const VERSION_WITH_TTLS = 2
/** Only for an export that has `Extras`, which an earlier release would pass over. */
const VERSION_WITH_EXTRAS = 3
const CHUNK_CHARS = 64 * 1024
const LINE_FEED = 0x0a
const BLANKS = Buffer.from(' \t\r\n')
const BYTE_ORDER_MARK = Buffer.from('\ufeff')

export type Stored = Entry<Uint8Array, Uint8Array> & Expiry

export interface Extras {
  /** The export has just these parts of the mesh. */
  only?: Part[]
  invites?: Grant[]
}

const bytes = v.union([v.string(), v.strictObject({ base64: v.string() })])
const headerShape = v.object({ format: v.literal(FORMAT), version: v.number() })
const extrasShape = v.object({
  only: v.optional(v.array(PartShape)),
  invites: v.optional(v.number())
})
const inviteShape = v.strictObject({ invite: GrantShape })
const entryShape = v.strictObject({ space: v.optional(v.string()), key: bytes, value: bytes })
const timedEntryShape = v.strictObject({
  ...entryShape.entries,
  ttl: v.optional(v.pipe(v.number(), v.minValue(1), v.maxValue(MAX_TTL_MS)))
})
const trailerShape = v.strictObject({ entries: v.number(), sha256: v.string() })

function asBuffer(array: Uint8Array): Buffer {
  return Buffer.from(array.buffer, array.byteOffset, array.length)
}

function spell(buffer: Buffer): v.InferOutput<typeof bytes> {
  return isUtf8(buffer) ? buffer.toString() : { base64: buffer.toString('base64') }
}

function unspell(spelled: v.InferOutput<typeof bytes>): Buffer {
  return typeof spelled === 'string' ? Buffer.from(spelled) : Buffer.from(spelled.base64, 'base64')
}

/**
 * The file names each space, so that it does not depend on how a version of rangemesh stores keys.
 */
function entryLine(entry: Stored): string {
  const stored = asBuffer(entry.key)
  const key = stored.toString('latin1')
  const space = key.startsWith(PLAIN_PREFIX) ? undefined : spaceOf(key)
  const prefix = space === undefined ? PLAIN_PREFIX : prefixOf(space)
  assert(key.startsWith(prefix), 'every key belongs to a space')
  return (
    JSON.stringify({
      space,
      key: spell(stored.subarray(prefix.length)),
      value: spell(asBuffer(entry.value)),
      ttl: entry.ttl && Math.min(entry.ttl, MAX_TTL_MS)
    }) + '\n'
  )
}

/** `entries` have their keys as stored. */
export async function* writeExport(
  entries: AsyncIterable<Stored> | Iterable<Stored>,
  onEntry: () => void,
  hasTtls = false,
  extras: Extras = {}
): AsyncGenerator<string> {
  const hash = createHash('sha256')
  const hasExtras = Object.values(extras).some(extra => extra !== undefined)
  const plainVersion = hasTtls ? VERSION_WITH_TTLS : VERSION
  const version = hasExtras ? VERSION_WITH_EXTRAS : plainVersion
  const { only, invites } = extras
  const header = { format: FORMAT, version, only, invites: invites?.length }
  const first = [header, ...(invites ?? []).map(invite => ({ invite }))]
  let chunk = first.map(line => JSON.stringify(line) + '\n').join('')
  let count = 0
  for await (const entry of entries) {
    assert(hasTtls || entry.ttl === undefined, 'an export of format 1 has no ttl')
    chunk += entryLine(entry)
    count++
    onEntry()
    if (chunk.length < CHUNK_CHARS) continue
    hash.update(chunk)
    yield chunk
    chunk = ''
  }
  yield chunk + JSON.stringify({ entries: count, sha256: hash.update(chunk).digest('hex') }) + '\n'
}

function damaged(problem: string): RangemeshError {
  return invalid(`The export is damaged: ${problem}. Use another copy, or export again.`)
}

/**
 * Each line with its line feed; the last may lack one. A line longer than any that export writes
 * comes in parts.
 */
async function* lines(chunks: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer> {
  let begun: Buffer[] = []
  for await (const chunk of chunks) {
    let start = 0
    let end = chunk.indexOf(LINE_FEED) + 1
    while (end > 0) {
      const tail = chunk.subarray(start, end)
      yield begun.length === 0 ? tail : Buffer.concat([...begun, tail])
      begun = []
      start = end
      end = chunk.indexOf(LINE_FEED, start) + 1
    }
    if (start < chunk.length) begun.push(chunk.subarray(start))
    if (begun.reduce((sum, part) => sum + part.length, 0) > MAX_ROW_CHARS) {
      yield Buffer.concat(begun.splice(0))
    }
  }
  if (begun.length > 0) yield Buffer.concat(begun)
}

/** Without what an editor, git or a transfer may have added. No line is written with any of it. */
function trimmed(line: Buffer): Buffer {
  const start =
    line[0] === BYTE_ORDER_MARK[0] && line.indexOf(BYTE_ORDER_MARK) === 0
      ? BYTE_ORDER_MARK.length
      : 0
  return line.subarray(start, line.findLastIndex(byte => !BLANKS.includes(byte)) + 1)
}

function parse(line: Buffer): unknown {
  try {
    return JSON.parse(line.toString())
  } catch {
    return undefined
  }
}

/** Returns the shape of the file's entries. */
function checkHeader(line: Buffer, into: Extras): typeof entryShape | typeof timedEntryShape {
  const header = parse(line)
  if (!v.is(headerShape, header)) {
    const start = line.toString('latin1', 0, 200)
    if (start.includes(FORMAT)) throw damaged('its first line is cut or changed')
    if (start.replaceAll('\0', '').includes(FORMAT)) {
      throw invalid('The export was saved as UTF-16 or UTF-32. Save it as UTF-8.')
    }
    throw invalid(
      'This is not a file from rangemesh export. If it is in an archive, unpack it; for CSV or JSON, use rangemesh import.'
    )
  }
  if (![VERSION, VERSION_WITH_TTLS, VERSION_WITH_EXTRAS].includes(header.version)) {
    throw new RangemeshError(
      'INCOMPATIBLE',
      `The export has format ${header.version}, and this rangemesh reads formats ${VERSION} to ${VERSION_WITH_EXTRAS}. Upgrade rangemesh to restore it.`
    )
  }
  const extras = v.safeParse(extrasShape, header)
  if (!extras.success) throw damaged('its first line is changed')
  into.only = extras.output.only
  into.invites = extras.output.invites === undefined ? undefined : []
  return header.version === VERSION ? entryShape : timedEntryShape
}

function toStored(entry: v.InferOutput<typeof timedEntryShape>, line: number): Stored {
  const [key, value] = [unspell(entry.key), unspell(entry.value)]
  if (key.length > MAX_KEY_BYTES || value.length > MAX_VALUE_BYTES) {
    throw damaged(`the entry on line ${line} is larger than a mesh allows`)
  }
  const prefix = entry.space === undefined ? PLAIN_PREFIX : prefixOf(entry.space)
  const stored = { key: Buffer.concat([Buffer.from(prefix, 'latin1'), key]), value }
  return entry.ttl === undefined ? stored : { ...stored, ttl: entry.ttl }
}

/**
 * The checksum comes last, so read a file to its end once before acting on any entry. `extras` is
 * filled with what else the file has.
 */
export async function* readExport(
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  extras: Extras = {}
): AsyncGenerator<Stored> {
  const hash = createHash('sha256')
  let number = 0
  let entries = 0
  let complete = false
  let shape: ReturnType<typeof checkHeader> | undefined
  for await (const whole of lines(chunks)) {
    number++
    const line = trimmed(whole)
    if (line.length === 0) continue
    if (complete) throw damaged(`something follows its end, at line ${number}`)
    if (shape === undefined) {
      shape = checkHeader(line, extras)
    } else {
      const record = parse(line)
      if (v.is(shape, record)) {
        entries++
        yield toStored(record, number)
      } else if (extras.invites !== undefined && v.is(inviteShape, record)) {
        extras.invites.push(record.invite)
      } else if (!v.is(trailerShape, record)) {
        throw damaged(
          `line ${number} is ${whole.at(-1) === LINE_FEED ? 'not an entry' : 'cut short'}`
        )
      } else if (record.entries !== entries || record.sha256 !== hash.copy().digest('hex')) {
        throw damaged('it does not match its checksum')
      } else {
        complete = true
      }
    }
    hash.update(line).update('\n')
  }
  if (!complete) {
    throw damaged(shape === undefined ? 'it is empty' : `it is cut short after line ${number}`)
  }
}

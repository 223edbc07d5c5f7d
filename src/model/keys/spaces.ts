import { invalid } from '../../errors.js'
import { MAX_SPACE_NAME_BYTES } from '../../limits.js'
import { type Bytes, fromText, toText } from './bytes.js'
import { type Range, withPrefix } from './range.js'

/** Every stored key starts with the prefix of its space. No prefix is the start of another. */
export const PLAIN_PREFIX = 'k'
const NAMED = 's'
export const NAMED_SPACES: Range = withPrefix(NAMED)
/** Has the locks of every space, each after the prefix of that space. */
const LOCKS_SPACE = 'rangemesh/locks'

/** The catalog of tables. The rows of each are in a space whose name goes on after a slash. */
export const TABLES_SPACE = 'rangemesh/tables'
/** Followed by the name of a database of facts. The number is the version of their format. */
export const FACTS_SPACES = 'facts/1/'

/**
 * Followed by the name of a store of blobs. Releases have let users take any name without a NUL,
 * so this one has one. It is stored as `NOT_TEXT`, since a NUL ends the prefix.
 */
const BLOBS_SPACES = '\x00blobs/1/'
/** A byte that UTF-8 never has. */
export const NOT_TEXT = '\xff'
const MAX_BLOBS_NAME_BYTES = 200

/**
 * Each key of a store of blobs is one of these letters, then the key of its blob, then perhaps
 * more. A blob's parts take the lanes in turn, which spreads them over the ranges.
 */
export const BLOB_SUBFILES = { lanes: 'abcdefghijklmnop', records: 'r', notes: 'u' }

export function prefixOf(space: unknown): Bytes {
  const isOfBlobs = typeof space === 'string' && space.startsWith(BLOBS_SPACES)
  if (typeof space !== 'string' || space === '' || space.includes('\x00', isOfBlobs ? 1 : 0)) {
    throw invalid('A space needs a name: a string that is not empty and holds no NUL.')
  }
  const name = isOfBlobs ? NOT_TEXT + fromText(space.slice(1)) : fromText(space)
  if (name.length > MAX_SPACE_NAME_BYTES) {
    throw invalid(
      `The name of a space may take ${MAX_SPACE_NAME_BYTES} bytes; this one takes ${name.length}.`
    )
  }
  return NAMED + name + '\x00'
}

/** The space of the store of blobs that a user has named. */
export function blobsSpace(name: unknown): string {
  const isName = typeof name === 'string' && name !== '' && !name.includes('\x00')
  if (isName && fromText(name).length <= MAX_BLOBS_NAME_BYTES) return BLOBS_SPACES + name
  throw invalid(
    `The name of a store of blobs must be a string of 1 to ${MAX_BLOBS_NAME_BYTES} bytes, with no NUL.`
  )
}

/** All that is stored for the blobs whose keys start with `prefix`, in order. */
export function blobRanges(name: string, prefix = ''): Range[] {
  const space = prefixOf(blobsSpace(name))
  if (prefix === '') return [withPrefix(space)]
  const subfiles = [...Object.values(BLOB_SUBFILES).join('')]
  return subfiles.map(subfile => withPrefix(space + subfile + fromText(prefix)))
}

/** What to use in place of a name that rangemesh keeps for itself. Nothing for any other name. */
function insteadOf(name: string): string | undefined {
  if (name === LOCKS_SPACE) return 'locks. Use lock(), or an invite for the space that they are in'
  if (name === TABLES_SPACE || name.startsWith(`${TABLES_SPACE}/`)) {
    return 'tables. Use those, or an invite for tables'
  }
  if (name.startsWith(BLOBS_SPACES)) return 'blobs. Use those, or an invite for blobs'
  return name.startsWith(FACTS_SPACES) ? 'facts. Use those, or an invite for facts' : undefined
}

export function isReserved(name: string): boolean {
  return insteadOf(name) !== undefined
}

/** For a name that a user gave, which must not lead to the keys of a layer or of locks. */
export function userPrefixOf(name: string): Bytes {
  const prefix = prefixOf(name)
  const instead = insteadOf(name)
  if (instead === undefined) return prefix
  throw invalid(
    `The name ${JSON.stringify(name)} is reserved for ${instead}. For a space of your own, choose another name.`
  )
}

/** The name of the space that a key of `NAMED_SPACES` is in. */
export function spaceOf(key: Bytes): string {
  const name = key.slice(NAMED.length, key.indexOf('\x00'))
  const isOfBlobs = name.startsWith(NOT_TEXT + BLOBS_SPACES.slice(1))
  return isOfBlobs ? '\x00' + toText(name.slice(1)) : toText(name)
}

/** What the keys of a space's locks start with. */
export function locksPrefixOf(spacePrefix: Bytes): Bytes {
  return prefixOf(LOCKS_SPACE) + spacePrefix
}

function escape(bytes: Bytes): string {
  const hex = (char: string): string => '\\x' + char.charCodeAt(0).toString(16).padStart(2, '0')
  const text = toText(bytes)
  return fromText(text) === bytes ? text.replace(/\p{Cc}/gu, hex) : bytes.replace(/[^ -~]/g, hex)
}

/** A stored key for people to read: `key` in the plain space, `[name] key` in a named one. */
export function printable(key: Bytes): string {
  const end = key.indexOf('\x00')
  return key.startsWith(NAMED) && end > 0
    ? `[${escape(key.slice(key[1] === NOT_TEXT ? 2 : 1, end))}] ${escape(key.slice(end + 1))}`
    : escape(key.slice(1))
}

export function describeRange({ low }: Range): string {
  return low === '' ? 'the first range' : `the range from ${printable(low)}`
}

/**
 * What an entry counts for in sizes and capacities: its key, with the name of its space, and its
 * value.
 */
export function bytesOf(key: Bytes, value: Bytes): number {
  return key.length - 1 + value.length
}

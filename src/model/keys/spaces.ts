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

export function prefixOf(space: unknown): Bytes {
  if (typeof space !== 'string' || space === '' || space.includes('\x00')) {
    throw invalid('A space needs a name: a string that is not empty and holds no NUL.')
  }
  const name = fromText(space)
  if (name.length > MAX_SPACE_NAME_BYTES) {
    throw invalid(
      `The name of a space may take ${MAX_SPACE_NAME_BYTES} bytes; this one takes ${name.length}.`
    )
  }
  return NAMED + name + '\x00'
}

/** What to use in place of a name that rangemesh keeps for itself. Nothing for any other name. */
function insteadOf(name: string): string | undefined {
  if (name === LOCKS_SPACE) return 'locks. Use lock(), or an invite for the space that they are in'
  if (name === TABLES_SPACE || name.startsWith(`${TABLES_SPACE}/`)) {
    return 'tables. Use those, or an invite for tables'
  }
  return name.startsWith(FACTS_SPACES) ? 'facts. Use those, or an invite for facts' : undefined
}

export function isReserved(name: string): boolean {
  return insteadOf(name) !== undefined
}

/** For a name that a user gave, which must not lead to the keys of locks, tables or facts. */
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
  return toText(key.slice(NAMED.length, key.indexOf('\x00')))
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
    ? `[${escape(key.slice(1, end))}] ${escape(key.slice(end + 1))}`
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

// classic-level gives values as text or as buffers, and has to be told which before it reads. Text
// is two to three times as fast for short values, but spoils one that is stored as bytes. So the
// store notes where it has ever put such a value, and reads buffers only there.
import { sortedMap } from '../../model/keys/sorted-map.js'
import { NAMED_SPACES } from '../../model/keys/spaces.js'
import { KEY_PREFIX } from './entry.js'
import type { Level } from './leveldb/checked-iterator.js'
import { Damage } from './leveldb/cursor.js'

/** Notes are numbered, so that they are found without opening a table that has none. */
const noteKey = (number: number): string => `b${number}`
const FORMAT = '1'
const NAMED = KEY_PREFIX + NAMED_SPACES.low

/** What a LevelDB key has in common with the others of its space, or its kind of record. */
function prefixOf(key: string): string {
  return key.slice(0, key.startsWith(NAMED) ? key.indexOf('\0') + 1 || undefined : NAMED.length)
}

/** The spaces, and kinds of record, in which some value may be stored as bytes. */
export class BinarySpaces {
  readonly #prefixes = sortedMap<true>()

  constructor(db: Level) {
    for (let note; (note = db.getSync(noteKey(this.#prefixes.size))) !== undefined;) {
      if (!note.startsWith(FORMAT) || !this.#prefixes.set(note.slice(FORMAT.length), true)) {
        throw new Damage('its note of where long values lie cannot be read')
      }
    }
  }

  /** Gives the note that has to be written with the value of `key`, if it is the first there. */
  add(key: string): [key: string, value: string] | undefined {
    const prefix = prefixOf(key)
    if (!this.#prefixes.set(prefix, true)) return undefined
    return [noteKey(this.#prefixes.size - 1), FORMAT + prefix]
  }

  has(key: string): boolean {
    return this.#prefixes.size > 0 && this.#prefixes.has(prefixOf(key))
  }

  overlaps({ gte, lt }: { gte: string; lt: string }): boolean {
    const [next = lt] = this.#prefixes.getPairOrNextHigher(gte) ?? []
    return next < lt || this.has(gte)
  }
}

// An export that has been read once and found whole, and can be read again.
import * as v from 'valibot'
import { type Bytes, fromArray, toText } from '../../../model/keys/bytes.js'
import type { RangeSet } from '../../../model/keys/range-set.js'
import { PLAIN_PREFIX } from '../../../model/keys/spaces.js'
import { type Extras, readExport, type Stored } from './format.js'
import { DEFINITIONS } from './parts.js'
import { openSource, rereadable } from '../source.js'

const HasId = v.pipe(v.string(), v.parseJson(), v.object({ id: v.string() }))

/** The name and id of a table, if this entry defines one. */
export function tableIn({ key, value }: Stored): [string, string] | undefined {
  const stored = fromArray(key)
  if (!stored.startsWith(DEFINITIONS)) return undefined
  const parsed = v.safeParse(HasId, toText(fromArray(value)))
  return parsed.success ? [toText(stored.slice(DEFINITIONS.length)), parsed.output.id] : undefined
}

export class ExportFile {
  keys = 0
  readonly extras: Extras = {}
  /** The prefixes of the spaces that it has keys of. */
  readonly spaces = new Set<Bytes>()
  /** The id of each table. */
  readonly tables = new Map<string, string>()
  /** How much of it the latest reading has passed. */
  share: () => number | undefined = () => undefined
  readonly #signal: AbortSignal
  #path: string

  constructor(path: string, signal: AbortSignal) {
    this.#path = path
    this.#signal = signal
  }

  async check(): Promise<void> {
    this.#path = await rereadable(this.#path, this.#signal)
    for await (const entry of this.entries()) {
      const key = fromArray(entry.key)
      const table = tableIn(entry)
      this.keys++
      this.spaces.add(
        key.startsWith(PLAIN_PREFIX) ? PLAIN_PREFIX : key.slice(0, key.indexOf('\0') + 1)
      )
      if (table !== undefined) this.tables.set(...table)
    }
  }

  async *entries(within?: RangeSet): AsyncGenerator<Stored> {
    const { chunks, share, close } = await openSource(this.#path, this.#signal)
    this.share = share
    try {
      for await (const entry of readExport(chunks, this.extras)) {
        if (within === undefined || within.has(fromArray(entry.key))) yield entry
      }
    } finally {
      close()
    }
  }
}

// The last thing that an import says: the columns that it took, and their types.
import { isMap } from '../../built-ins.js'
import { type Cell, Numeral, type Row } from '../files/row.js'
import { quoted } from '../safe-text.js'
import { flush, note } from './output.js'

const MAX_COLUMNS_SHOWN = 100

interface Taken {
  name: string
  types: Iterable<string>
}

/** A note, so that standard output stays the one line that scripts read. */
export async function noteColumns(columns: readonly Taken[]): Promise<void> {
  if (columns.length === 0) return
  const shown = columns
    .slice(0, MAX_COLUMNS_SHOWN)
    .map(({ name, types }) => `${quoted(name)} ${[...types].join(' and ') || 'empty'}`)
  await flush()
  note(`Columns: ${shown.join(', ')}${columns.length > MAX_COLUMNS_SHOWN ? ', and more' : ''}.`)
}

function typeOf(cell: NonNullable<Cell>): string {
  if (typeof cell === 'string') return 'text'
  if (cell instanceof Numeral) return 'number'
  return isMap(cell) || Array.isArray(cell) ? 'nested' : 'boolean'
}

/** For an import that gives its columns no types, and so learns them as the rows go by. */
export class ColumnsSeen {
  readonly #types: Map<string, Set<string>>

  constructor(header: readonly string[] = []) {
    this.#types = new Map(header.map(name => [name, new Set()]))
  }

  see({ cells }: Row): void {
    for (const [name, cell] of cells) {
      const hasRoom = this.#types.size <= MAX_COLUMNS_SHOWN
      if (hasRoom && !this.#types.has(name)) this.#types.set(name, new Set())
      if (cell !== null) this.#types.get(name)?.add(typeOf(cell))
    }
  }

  list(): Taken[] {
    return [...this.#types].map(([name, types]) => ({ name, types }))
  }
}

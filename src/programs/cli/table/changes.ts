// New values as they are typed on a command line.
import { invalid } from '../../../errors.js'
import type { Row } from '../../../layers/tables/api.js'
import type { SpelledDescription } from '../spellings.js'
import { QUOTED } from './where-syntax.js'
import { columnIn, valueFrom } from './where.js'

/** A value is read as in a condition, so a column keeps its type. */
export function changesFromFlags(flags: readonly string[], table: SpelledDescription): Row {
  const changes = new Map<string, Row[string]>()
  for (const flag of flags) {
    const [, asked = '', text = ''] = /^\s*(.+?)\s*=\s*(.*?)\s*$/s.exec(flag) ?? []
    // `a=1,b=2` would be stored in a, and an unset shell variable would empty the column.
    const isClear = QUOTED.test(text) || /^[^"'=][^=]*$/.test(text)
    if (!isClear) {
      throw invalid(
        `Cannot read --set ${JSON.stringify(flag)}. Write a column, = and a value, and repeat --set for several. null is a missing value, and empty text or text with = needs quotes of its own: --set 'note="a=b"'.`
      )
    }
    const name = columnIn(table, asked)
    if (changes.has(name)) throw invalid(`--set has ${JSON.stringify(name)} twice. Give it once.`)
    const column = table.columns.find(column => column.name === name) ?? { name, types: [] }
    changes.set(name, valueFrom(text, column, 'Give a value of that type, or null.'))
  }
  return Object.fromEntries(changes)
}

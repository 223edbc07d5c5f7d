// What the first reading of a file learns about one column, in bounded memory.
import { fitsDouble, isWhole, meansMissing, printsBack } from '../numbers.js'
import { type Cell, type Example, Numeral } from '../row.js'
import { DateSurvey } from './date-survey.js'
import { NumberSurvey } from './number-survey.js'

/** No literal this short has more digits than a double. */
const SHORT_LITERAL_CHARS = 15

/** The cells that the file itself calls numbers. Each example is the first of its kind. */
export class NumeralSurvey {
  first: Example | undefined
  /** A whole number beyond those that a double counts exactly. */
  long: Example | undefined
  /** As a double, it would lose digits. */
  #spoilt: Example | undefined
  #areAllWhole = true

  see({ text }: Numeral, line: number): void {
    this.first ??= { text, line }
    const whole = isWhole(text)
    this.#areAllWhole &&= whole
    if ((whole && text.length <= SHORT_LITERAL_CHARS) || fitsDouble(text)) return
    const example = { text, line }
    if (whole) this.long ??= example
    if (!whole || !printsBack(text)) this.#spoilt ??= example
  }

  /** The one type that holds them all. */
  get type(): 'number' | 'bigint' | 'text' {
    if (this.long !== undefined && this.#areAllWhole) return 'bigint'
    return this.#spoilt === undefined ? 'number' : 'text'
  }

  /** Why the type is not `number`. */
  get tooLong(): Example | undefined {
    return this.type === 'bigint' ? this.long : this.#spoilt
  }
}

/** Each example is the first of its kind. */
export class ColumnSurvey {
  readonly numerals = new NumeralSurvey()
  readonly numbers = new NumberSurvey()
  readonly dates = new DateSurvey()
  /** Text that is neither blank nor a word such as NA. */
  text: Example | undefined
  /** Such text, other than true and false. */
  notBoolean: Example | undefined
  boolean: Example | undefined
  nested: Example | undefined
  missing: Example | undefined
  missingCells = 0

  see(cell: Cell, line: number): void {
    if (typeof cell === 'string') {
      this.#seeText(cell.trim(), line)
    } else if (cell instanceof Numeral) {
      this.numerals.see(cell, line)
      this.numbers.seeNumeral(cell.text)
    } else if (typeof cell === 'boolean') {
      this.boolean ??= { text: String(cell), line }
    } else if (cell !== null) {
      this.nested ??= { text: Array.isArray(cell) ? '[…]' : '{…}', line }
    }
  }

  #seeText(text: string, line: number): void {
    if (text === '') return
    if (meansMissing(text)) {
      this.missing ??= { text, line }
      this.missingCells++
      return
    }
    this.text ??= { text, line }
    if (this.notBoolean === undefined && !/^(true|false)$/i.test(text)) {
      this.notBoolean = { text, line }
    }
    this.numbers.see(text, line)
    this.dates.see(text, line)
  }
}

// What the cells of a column come to as numbers, with a decimal point and with a decimal comma.
import { isIPv4 } from 'node:net'
import {
  type Decimal,
  fitsDouble,
  readNumber,
  SHORT_WHOLE,
  type WrittenNumber
} from '../numbers.js'
import type { Example } from '../row.js'

/** So many more words than numbers, and the column is not worth reading further. */
const HOPELESS_LEAD = -200
const MAX_FRACTIONS_KEPT = 200
/** 1982 to 2050, as a spreadsheet counts days. */
const SERIAL_DAYS = { first: 30_000, last: 55_000 }

/** The column under one decimal mark. Each example is the first of its kind. */
export class NumberReading {
  /** No number at all. */
  misfit: Example | undefined
  /** A number with another unit than the first had. */
  otherUnit: Example | undefined
  /** More digits than a double holds. */
  long: Example | undefined
  /** Ends in a zero that a number would drop, as 12.50 does. */
  padded: Example | undefined
  /** A sign of versions or sections: 1.10 in a column that has 1.1 or 1.9. */
  twin: Example | undefined
  thousands: string | undefined
  withThousands: Example | undefined
  unit: string | undefined
  readonly decimals = new Set<number>()
  #code: Example | undefined
  #plus: Example | undefined
  #grouped: Example | undefined
  #hasNegative = false
  #areAllAddresses = true
  readonly #fractions = new Set<string>()

  see(number: WrittenNumber | undefined, example: Example): void {
    if (number === undefined) {
      this.misfit ??= example
      return
    }
    const { value, literal, fraction, thousands, unit } = number
    if (unit !== '' && unit !== (this.unit ??= unit)) this.otherUnit ??= example
    if (number.mayBeCode) this.#code ??= example
    if (number.hasPlus && fraction === '') this.#plus ??= example
    if (value < 0) this.#hasNegative = true
    if (!fitsDouble(literal)) this.long ??= example
    if (thousands !== undefined) this.#seeThousands(thousands, example)
    if (fraction === '') return
    this.decimals.add(fraction.length)
    if (fraction.length > 1 && fraction.endsWith('0')) this.padded ??= example
    if (this.twin === undefined && this.#isNumbering(number)) this.twin = example
    if (this.#fractions.size < MAX_FRACTIONS_KEPT) this.#fractions.add(literal)
  }

  #seeThousands(mark: string, example: Example): void {
    this.thousands = mark
    this.withThousands ??= example
    this.#areAllAddresses &&= isIPv4(example.text)
    if (/\d[ .]\d{3}[ .]\d/.test(example.text)) this.#grouped ??= example
  }

  #isNumbering({ value, literal, fraction }: WrittenNumber): boolean {
    if (Number.isInteger(value) || fraction.length > 2) return false
    const whole = literal.slice(0, -fraction.length)
    const others = fraction.length === 1 ? [`${fraction}0`] : []
    if (fraction[1] === '0') others.push(fraction[0])
    if (fraction === '9') others.push('10')
    if (fraction === '10') others.push('9')
    return others.some(other => this.#fractions.has(whole + other))
  }

  seeNegative(): void {
    this.#hasNegative = true
  }

  /** A cell that would lose something as a number. */
  code(hasOneLength: boolean): Example | undefined {
    // +47 is a dialling code, unless it stands beside -3.
    const plus = this.#hasNegative ? undefined : this.#plus
    // Telephone numbers come in groups of three too, but all of one length.
    const mayBeCodes = hasOneLength || this.#areAllAddresses
    const grouped = mayBeCodes && this.decimals.size === 0 ? this.#grouped : undefined
    return this.#code ?? this.long ?? plus ?? grouped
  }
}

export class NumberSurvey {
  readonly readings: Record<Decimal, NumberReading> = {
    '.': new NumberReading(),
    ',': new NumberReading()
  }
  /** A cell such as 1.500, which is another number under each mark. */
  twoWays: Example | undefined
  hasShortWhole = false
  /** Every number could be a date that has lost its format, as 45355 is 2024-03-04. */
  mayBeDays: boolean | undefined
  /** Cells that people would call numbers, less the others. */
  #lead = 0
  #length: number | 'mixed' | undefined

  see(text: string, line: number): void {
    if (this.#lead < HOPELESS_LEAD) return
    this.#length = (this.#length ?? text.length) === text.length ? text.length : 'mixed'
    this.#seeSize(text)
    if (SHORT_WHOLE.test(text)) return this.#seeWhole(text)
    const example = { text, line }
    const point = readNumber(text, '.')
    const comma = readNumber(text, ',')
    this.readings['.'].see(point, example)
    this.readings[','].see(comma, example)
    if (point !== undefined && comma !== undefined && point.value !== comma.value) {
      this.twoWays ??= example
    }
    this.#lead += (point ?? comma) === undefined ? -1 : 1
  }

  /** A cell that the file itself calls a number. */
  seeNumeral(text: string): void {
    this.#lead++
    this.#seeSize(text)
  }

  #seeSize(text: string): void {
    if (this.mayBeDays === false) return
    const value = parseFloat(text)
    this.mayBeDays = value >= SERIAL_DAYS.first && value <= SERIAL_DAYS.last
  }

  #seeWhole(text: string): void {
    this.#lead++
    this.hasShortWhole = true
    if (text[0] !== '-') return
    this.readings['.'].seeNegative()
    this.readings[','].seeNegative()
  }

  get looksNumeric(): boolean {
    return this.#lead > 0
  }

  get hasOneLength(): boolean {
    return this.#length !== 'mixed'
  }

  /** The marks under which every cell is a number. */
  get marks(): Decimal[] {
    return (['.', ','] as const).filter(mark => this.readings[mark].misfit === undefined)
  }

  /** The mark that the column proves its file to use, as 9,5 does. */
  get provenMark(): Decimal | undefined {
    const [mark, other] = this.marks
    if (mark === undefined || other !== undefined) return undefined
    return this.readings[mark].code(this.hasOneLength) === undefined ? mark : undefined
  }
}

// Tells a row of totals from a row about something that is called Total.
import { type Decimal, readNumber, SHORT_WHOLE } from './numbers.js'

const LABEL =
  /^(?:(?:grand |sub-?)?totals?(?: \p{L}+)?|sum|summe|summa|gesamt(?:summe)?|totaal|totale|totalt|i alt|razem|celkem|итого|всего|合計|合计|总计) ?:?$/iu
const MARKS: readonly Decimal[] = ['.', ',']
/** So many words and no number, and a column is not worth adding up. */
const HOPELESS_WORDS = 20

class Sum {
  readonly totals = { '.': 0, ',': 0 }
  numbers = 0
  words = 0

  add(text: string): void {
    if (text === '' || this.words > HOPELESS_WORDS + this.numbers) return
    const whole = SHORT_WHOLE.test(text) ? Number(text) : undefined
    const point = whole ?? readNumber(text, '.')?.value
    // Once a cell such as 9.5 has ruled the comma out, that sum is NaN, and needs no more work.
    const comma = Number.isNaN(this.totals[','])
      ? undefined
      : (whole ?? readNumber(text, ',')?.value)
    if (point === undefined && comma === undefined) {
      this.words++
      return
    }
    this.numbers++
    this.totals['.'] += point ?? NaN
    this.totals[','] += comma ?? NaN
  }

  comesTo(text: string): boolean {
    return MARKS.some(mark => {
      const number = readNumber(text, mark)
      if (number === undefined || this.numbers === 0) return false
      // Each cell may have been rounded for show, and such errors mostly cancel.
      const { length } = number.fraction
      const rounding = length === 0 ? 0 : 10 ** -length * Math.sqrt(this.numbers)
      return Math.abs(this.totals[mark] - number.value) <= rounding + Math.abs(number.value) * 1e-9
    })
  }
}

export function isLabelledTotal(cells: readonly string[]): boolean {
  return cells.some(cell => cell.length < 30 && LABEL.test(cell.trim()))
}

export function mayBeTotal(cells: readonly string[]): boolean {
  return cells[0].trim() === '' || isLabelledTotal(cells)
}

export class Totals {
  readonly #sums: Sum[] = []

  add(cells: readonly string[]): void {
    cells.forEach((cell, at) => (this.#sums[at] ??= new Sum()).add(cell.trim()))
  }

  /**
   * Whether a row sums up those that were added: it has the sum of a column and nothing before its
   * label, or its label stands in a column of numbers.
   */
  areIn(row: readonly string[]): boolean {
    const cells = row.map(cell => cell.trim())
    const label = cells.findIndex(cell => LABEL.test(cell))
    if (label < 0) return cells.some((cell, at) => this.#isSumOfSeveral(cell, at))
    const above = this.#sums.at(label)
    if (above !== undefined && above.numbers > 0 && above.words === 0) return true
    const isFirst = cells.slice(0, label).every(cell => cell === '')
    return isFirst && cells.some((cell, at) => this.#sums.at(at)?.comesTo(cell))
  }

  #isSumOfSeveral(cell: string, at: number): boolean {
    const sum = this.#sums.at(at)
    return sum !== undefined && sum.numbers > 1 && /[1-9]/.test(cell) && sum.comesTo(cell)
  }
}

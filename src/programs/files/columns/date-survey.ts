// What the cells of a column come to as dates, in each order of day, month and year.
import {
  DATE_ORDERS,
  type DateOrder,
  dependsOnOrder,
  lacksCentury,
  readDate,
  toIso,
  type WrittenDate
} from '../dates.js'
import type { Example } from '../row.js'

/** So many more other cells than dates, and the column is not worth reading further. */
const HOPELESS_LEAD = -200

/** Each example is the first of its kind. */
export class DateSurvey {
  /** For each order, a cell that is no date in it. */
  readonly misfits: Partial<Record<DateOrder, Example>> = {}
  readonly forms = new Map<WrittenDate['form'], Example>()
  /** A cell such as 3/4/2024, which is another day in each order. */
  twoWays: Example | undefined
  shortYear: Example | undefined
  /** A time in another zone than the first. */
  otherZone: Example | undefined
  /** What stands before the time in the cells that are ISO already. */
  beforeTime: string | undefined
  #zone: string | undefined
  #lead = 0
  #last: string | undefined
  #lastWasDate = false

  see(text: string, line: number): void {
    if (this.#lead < HOPELESS_LEAD) return
    // Files are often sorted by date, so most cells repeat the one above.
    if (text !== this.#last) this.#lastWasDate = this.#take({ text, line })
    this.#last = text
    this.#lead += this.#lastWasDate ? 1 : -1
  }

  #take(example: Example): boolean {
    const date = readDate(example.text)
    const fixed = date === undefined || dependsOnOrder(date) ? undefined : toIso(date, 'ymd')
    const days = DATE_ORDERS.map(order => fixed ?? (date && toIso(date, order)))
    DATE_ORDERS.forEach((order, at) => {
      if (days[at] === undefined) this.misfits[order] ??= example
    })
    if (date === undefined || days.every(day => day === undefined)) return false
    if (!this.forms.has(date.form)) this.forms.set(date.form, example)
    if (days[0] !== days[1]) this.twoWays ??= example
    if (lacksCentury(date)) this.shortYear ??= example
    if (date.form === 'iso') this.beforeTime ??= date.beforeTime
    if (date.zone !== '' && date.zone !== (this.#zone ??= date.zone)) this.otherZone ??= example
    return true
  }

  get looksLikeDates(): boolean {
    return this.#lead >= 0 && this.forms.size > 0
  }

  /** The orders in which every cell is a date. */
  get orders(): DateOrder[] {
    return DATE_ORDERS.filter(order => this.misfits[order] === undefined)
  }

  /** The first cell that is not ISO. */
  get foreign(): Example | undefined {
    return [...this.forms].find(([form]) => form !== 'iso')?.[1]
  }
}

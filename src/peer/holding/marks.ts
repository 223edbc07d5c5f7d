import type { Bytes } from '../../keys/bytes.js'
import { contains, type Range } from '../../keys/range.js'
import { type Mark, MarkShape } from '../../protocol/batch.js'
import type { RecordWrite, Store } from '../../runtime/store.js'
import { readRecords, record } from '../records.js'

const PREFIX = 'mark/'

export const intentId = (key: Bytes): string => 'i' + key
export const outcomeId = (txn: string): string => 'o' + txn
export const idOf = (mark: Mark): string => mark.kind === 'intent' ? intentId(mark.key) : outcomeId(mark.txn)

/** The intents and outcomes of the transactions under way. They are few, so all are in memory too. */
export class Marks {
  readonly #marks = new Map<string, Mark>()

  async load (store: Store): Promise<void> {
    for (const [, mark] of await readRecords(store, PREFIX, MarkShape)) this.#marks.set(idOf(mark), mark)
  }

  get size (): number {
    return this.#marks.size
  }

  get (id: string): Mark | undefined {
    return this.#marks.get(id)
  }

  all (): Iterable<Mark> {
    return this.#marks.values()
  }

  within (range: Range): Mark[] {
    return [...this.all()].filter(mark => contains(range, mark.key))
  }

  set (id: string, mark: Mark | null, records: RecordWrite[]): void {
    if (mark === null) this.#marks.delete(id)
    else this.#marks.set(id, mark)
    records.push(mark === null ? [PREFIX + id, null] : record(PREFIX + id, mark))
  }

  replace (range: Range, marks: Mark[], records: RecordWrite[]): void {
    for (const mark of this.within(range)) this.set(idOf(mark), null, records)
    for (const mark of marks) this.set(idOf(mark), mark, records)
  }
}

import { applyDiff, diffSince, DiffShape } from '../../model/layout/diff.js'
import { type Layout, LayoutShape } from '../../model/layout/layout.js'
import type { RecordWrite, Store } from '../runtime/store.js'
import { damaged, readRecord, record } from './records.js'

const WHOLE = 'layout'
const DIFF = 'diff'

export async function readLayout(store: Store): Promise<Layout | undefined> {
  const whole = await readRecord(store, WHOLE, LayoutShape)
  const diff = await readRecord(store, DIFF, DiffShape)
  if (diff === undefined) return whole
  const layout = applyDiff(whole, diff)
  if (layout === undefined) throw damaged('its layout is not whole')
  return layout
}

/** Stores a layout whole now and then, and in between only what has changed since. */
export class StoredLayout {
  /** The epoch of the one that this run last stored whole. */
  #wholeAt: number | undefined

  recordsFor(layout: Layout): RecordWrite[] {
    if (this.#wholeAt !== undefined) {
      const diff = diffSince(layout, this.#wholeAt)
      // At about this size, the two kinds of write cost the same over time.
      const most = 2 * Math.sqrt(layout.members.length + layout.spans.length)
      if (diff.members.length + diff.spans.length <= most) return [record(DIFF, diff)]
    }
    this.#wholeAt = layout.epoch
    return [record(WHOLE, layout), [DIFF, null]]
  }
}

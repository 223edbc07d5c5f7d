// A member's table of grants: on its disk, and in step with the others'. An edit is decided as part
// of a layout, and leaves that once most voters have it in their tables.
import {
  CALL_MS,
  MAX_MESSAGE_MS,
  RETRY_MS,
  SLOW_RETRY_MS,
  UNTRIMMED_BYTES
} from '../../../limits.js'
import { BucketShape, GrantTable } from '../../../model/access/grant-table.js'
import { bytesOfEdits } from '../../../model/layout/access-changes.js'
import { accessOf } from '../../../model/layout/access.js'
import { isUp, memberOf } from '../../../model/layout/layout.js'
import { Count } from '../../../model/layout/shapes.js'
import { plannersOf } from '../../../model/layout/voters.js'
import { STALE } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { partsOf } from '../../../model/protocol/parts.js'
import { bytesOfMessage } from '../../../model/protocol/message-bytes.js'
import { majorityOf } from '../../agreement/quorum.js'
import type { Needs } from '../context.js'
import { readRecord, readRecords, record, save } from '../records.js'

type Context = Needs<'agreement' | 'id' | 'life' | 'log' | 'network' | 'reached' | 'store' | 'view'>

const BUCKET = 'grants/bucket/'
const THROUGH = 'grants/through'

export class GrantStore {
  readonly table: GrantTable
  /** Told of each grant that has been edited or taken out. */
  onReplaced: (id: string) => void = () => {}
  /** Its disk has every edit up to this epoch. */
  storedThrough = 0
  readonly #context: Context
  #writtenThrough = 0
  #isFetching = false
  #isTrimming = false

  constructor(context: Context) {
    this.#context = context
    this.table = new GrantTable(id => this.onReplaced(id))
  }

  /** Whether the table is as the layout that this peer knows would have it. */
  get isCurrent(): boolean {
    return this.table.through >= accessOf(this.#context.view.layout).floor
  }

  async load(): Promise<void> {
    const { store, view } = this.#context
    const { table } = this
    for (const [, bucket] of await readRecords(store, BUCKET, BucketShape)) table.take(bucket)
    table.changed.clear()
    table.through = (await readRecord(store, THROUGH, Count)) ?? 0
    this.storedThrough = this.#writtenThrough = table.through
    if (view.epoch > 0) this.follow()
  }

  /** Call it in the same turn in which a layout is adopted. */
  follow(): void {
    const { store, view, life } = this.#context
    const { table } = this
    table.follow(accessOf(view.layout))
    const { through, changed, buckets } = table
    if (changed.size === 0 && through === this.#writtenThrough) return
    const records = Array.from(changed, index => record(BUCKET + index, buckets[index]))
    changed.clear()
    this.#writtenThrough = through
    const saved = save(store, ...records, record(THROUGH, through))
    life.spawn(saved.then(() => (this.storedThrough = Math.max(this.storedThrough, through))))
  }

  /** Starts what the layout calls for. */
  look(): void {
    const { view, life, id } = this.#context
    // Its join would wait longer for its keys.
    if (memberOf(view.layout, id)?.stage !== 'joining') this.#fetchIfBehind()
    const isLong = bytesOfEdits(accessOf(view.layout)) > UNTRIMMED_BYTES
    if (isLong && !this.#isTrimming && plannersOf(view.layout)[0] === id) life.spawn(this.#trim())
  }

  /** Waits a moment for the table to be current, and says whether it is. */
  untilCurrent(): Promise<boolean> {
    this.#fetchIfBehind()
    return this.#context.life.until(() => this.isCurrent, CALL_MS)
  }

  onBuckets({ floor, stamps }: RequestOf<'buckets'>): ReplyOf<'buckets'> {
    const { through, buckets: all } = this.table
    if (through < floor) return STALE
    const newer = all.filter(({ index, stamp }) => stamp > stamps[index])
    const [buckets = []] = partsOf(newer, Infinity, bytesOfMessage)
    const isLast = buckets.length === newer.length
    return { type: 'buckets', epoch: this.#context.view.epoch, buckets, ...(isLast && { through }) }
  }

  #fetchIfBehind(): void {
    if (!this.isCurrent && !this.#isFetching) this.#context.life.spawn(this.#fetch())
  }

  async #fetch(): Promise<void> {
    const { life } = this.#context
    this.#isFetching = true
    for (let pauseMs = RETRY_MS; !life.stopped; pauseMs = SLOW_RETRY_MS) {
      await this.#askAround()
      if (this.isCurrent) break
      await life.sleep(pauseMs)
    }
    this.#isFetching = false
    life.changed()
  }

  async #askAround(): Promise<void> {
    const { view, log, id: self } = this.#context
    const { layout } = view
    const { floor } = accessOf(layout)
    const members = layout.members.flatMap(it => (it.health === 'forgotten' ? [] : it.id))
    const candidates = [...plannersOf(layout), ...members]
    const order = new Set([...candidates.filter(id => isUp(layout, id)), ...members])
    order.delete(self)
    let mayAnyHave = false
    for (const id of order) {
      if (this.table.through >= floor) return
      if (await this.#copyFrom(id, floor)) mayAnyHave = true
    }
    if (mayAnyHave || view.layout !== layout) return
    log('No member has the limited invites any more, so the older ones have ended.')
    this.table.startOverAt(floor)
    this.follow()
  }

  /** False if that member says that it lacks them too. */
  async #copyFrom(id: string, floor: number): Promise<boolean> {
    const { view, network, life, reached } = this.#context
    const { table } = this
    while (table.through < floor) {
      const stamps = table.buckets.map(({ stamp }) => stamp)
      const request = { type: 'buckets' as const, epoch: view.epoch, floor, stamps }
      const reply = await network.request(id, request, 2 * CALL_MS, MAX_MESSAGE_MS)
      if (reply.type !== 'buckets') return reply.type !== 'stale'
      // A guest's rights go by the epoch, so the table must not get ahead of the layout.
      await view.catchUp(id, reply.epoch)
      if (view.epoch < reply.epoch || life.stopped) break
      reached?.('fetched grants')
      for (const bucket of reply.buckets) table.take(bucket)
      table.through = Math.max(table.through, reply.through ?? 0)
      this.follow()
    }
    return true
  }

  async #trim(): Promise<void> {
    const { view, network, agreement, life, store } = this.#context
    const { voters } = view.layout
    const floor = accessOf(view.layout).edits.at(-1)?.stamp ?? 0
    this.#isTrimming = true
    await save(store)
    const stored = await majorityOf(voters, async voter => {
      const reply = await network.request(voter, { type: 'ping' }, CALL_MS)
      return reply.type === 'pong' && (reply.grantsThrough ?? 0) >= floor ? voter : undefined
    })
    const isDone = stored && (await agreement.submit({ type: 'trimEdits', floor, holders: stored }))
    if (isDone !== true) await life.sleep(RETRY_MS)
    this.#isTrimming = false
  }
}

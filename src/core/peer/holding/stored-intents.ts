// Intents on disk. Those of one group share a record, which is never written again: a second, small
// one lists those that have gone, until both can go.
import * as v from 'valibot'
import { INTENT_OVERHEAD_BYTES } from '../../../limits.js'
import { pack, unpackValues } from '../../../model/keys/packed.js'
import { Count } from '../../../model/layout/shapes.js'
import { type Intent, IntentGroupShape } from '../../../model/protocol/batch.js'
import { groupOf, intentsOf, runsOf } from '../../../model/protocol/intent-groups.js'
import type { Keeper } from '../../runtime/accounts.js'
import type { RecordWrite } from '../../runtime/store.js'
import { parseRecord, parseRecordWithTail, record, recordWithTail } from '../records.js'

export const GROUP_PREFIX = 'intents/'
const GONE = '/gone'
const HeadShape = v.object({ ...v.omit(IntentGroupShape, ['keys']).entries, keysLength: Count })

interface Group {
  readonly name: string
  readonly txn: string
  readonly size: number
  /** What it is charged. Memory and disk keep all of it until its last intent has gone. */
  readonly bytes: number
  /** The positions of the intents that have gone, and whether the disk has a list of them. */
  readonly gone: number[]
  hasList: boolean
}

/** An intent, and where it is stored. */
export interface Placed {
  intent: Intent
  group: Group
  at: number
}

function newGroup(name: string, intents: readonly Intent[], gone: number[] = []): Group {
  let bytes = 0
  for (const { key, value } of intents)
    bytes += INTENT_OVERHEAD_BYTES + key.length + (value?.length ?? 0)
  return { name, txn: intents[0].txn, size: intents.length, bytes, gone, hasList: gone.length > 0 }
}

/** The intents that are in force, given the records whose names start with `GROUP_PREFIX`. */
export function parseGroups(records: Array<[name: string, text: string]>): Placed[] {
  const texts = new Map(records)
  return records.flatMap(([name, text]) => {
    if (name.endsWith(GONE)) return []
    const [{ keysLength, ...head }, tail] = parseRecordWithTail(HeadShape, name, text)
    const keys = tail.slice(0, keysLength)
    const intents = intentsOf({ ...head, keys }, unpackValues(tail.slice(keysLength)))
    const list = texts.get(name + GONE)
    const gone = list === undefined ? [] : parseRecord(v.array(Count), name + GONE, list)
    const group = newGroup(name, intents, gone)
    const isGone = new Set(gone)
    return intents.flatMap((intent, at) => (isGone.has(at) ? [] : { intent, group, at }))
  })
}

export class StoredIntents {
  /** The highest number in the name of a record. */
  #count = 0
  readonly #changed = new Set<Group>()
  readonly #keeper: Keeper

  constructor(keeper: Keeper) {
    this.#keeper = keeper
  }

  /** `singles` are those of an earlier format, each under a name of its own. */
  restore(records: Array<[string, string]>, singles: Array<[string, Intent]>): Placed[] {
    for (const [name] of records) {
      this.#count = Math.max(this.#count, parseInt(name.slice(GROUP_PREFIX.length)))
    }
    const all = [
      ...parseGroups(records),
      ...singles.map(([name, intent]) => ({ intent, group: newGroup(name, [intent]), at: 0 }))
    ]
    for (const { txn, bytes } of new Set(all.map(it => it.group))) this.#keeper.charge(txn, bytes)
    return all
  }

  add(intents: readonly Intent[], records: RecordWrite[]): Placed[] {
    const placed: Placed[] = []
    for (const run of runsOf(intents)) {
      const alike = groupOf(run)
      const { txn, anchor, patienceMs, passable, keys, growths } = alike
      const head = { txn, anchor, patienceMs, passable, growths, keysLength: keys.length }
      const values = pack(run.map(intent => intent.value))
      const group = newGroup(GROUP_PREFIX + ++this.#count, run)
      records.push(recordWithTail(group.name, head, keys + values))
      this.#keeper.charge(txn, group.bytes)
      // Those given are slices of a whole batch, all of which they would keep in memory.
      intentsOf(alike, unpackValues(values)).forEach((intent, at) => {
        placed.push({ intent, group, at })
      })
    }
    return placed
  }

  /** Call `flush` before the records are written. */
  remove({ group, at }: Placed): void {
    group.gone.push(at)
    this.#changed.add(group)
  }

  flush(records: RecordWrite[]): void {
    for (const group of this.#changed) {
      const { name, txn, size, bytes, gone } = group
      if (gone.length < size) {
        records.push(record(name + GONE, gone))
        group.hasList = true
        continue
      }
      records.push([name, null])
      if (group.hasList) records.push([name + GONE, null])
      this.#keeper.charge(txn, -bytes)
    }
    this.#changed.clear()
  }
}

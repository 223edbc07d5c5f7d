// What a mirror stores. Each step is one atomic write, made under a lock that all tabs share, so a
// kill at any moment leaves a sound copy. docs/formats.md lists the records.
import type { RawWrite } from '../../core/client/layer-host.js'
import { RangemeshError } from '../../errors.js'
import { COMPARE_BYTES, COMPARE_KEYS } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { pack, unpackValues } from '../../model/keys/packed.js'
import { after, contains, intersect, type Range, sharedLength } from '../../model/keys/range.js'
import { digitsOf, withoutTime } from '../../model/keys/timed.js'
import type { Entries } from '../../model/protocol/stretches.js'
import { PAGE, RUN } from './limits.js'
import type { Bounded, Edit, Page, PageSize, Storage } from './storage.js'

const FORMAT = '1'
const HEAD = 'h'
const CURSOR = 'c'
/** What reads give for a key: its last queued write, or else what the mesh has. */
const SHOWN = 's'
/** For a key with a queued write, the number of its last one, and what the mesh has. */
const BENEATH = 'b'
const QUEUE = 'q'

/**
 * Writes are numbered from 1, and each count is of all that have got so far. One that was `sent`
 * stays in the queue until the copy has had it back from the mesh, and is then `settled`.
 */
export interface Counts {
  queued: number
  sent: number
  settled: number
}

/** What a step has done. `changes` are to what reads give. */
export interface Stored extends Counts {
  changes: RawWrite[]
}

export interface Queued extends RawWrite {
  number: number
}

interface Beneath {
  last: number
  value: Bytes | null
}

type Exclusive = <T>(work: () => Promise<T>) => Promise<T>

const queueKey = (number: number): string => QUEUE + digitsOf(number)

function parseBeneath(text: string): Beneath {
  const [last, value] = unpackValues(text)
  return { last: Number(last), value }
}

export class LocalCopy {
  readonly #storage: Storage
  readonly #exclusive: Exclusive
  readonly #onStored: (stored: Stored) => void
  /** All its keys start with this, so it is not stored. */
  readonly #stem: Bytes

  constructor(
    storage: Storage,
    range: Range,
    exclusive: Exclusive,
    onStored: (stored: Stored) => void
  ) {
    this.#storage = storage
    this.#exclusive = exclusive
    this.#onStored = onStored
    this.#stem = range.low.slice(0, sharedLength(range.low, range.high ?? ''))
  }

  async counts(): Promise<Counts> {
    const [head = `${FORMAT} 0 0 0`] = await this.#storage.get([HEAD])
    const [format, ...numbers] = head.split(' ')
    if (format !== FORMAT) {
      throw new RangemeshError(
        'INCOMPATIBLE',
        "The mirror's store was written by a later version of rangemesh. Upgrade, or give it another store."
      )
    }
    const [queued, sent, settled] = numbers.map(Number)
    return { queued, sent, settled }
  }

  async cursor(): Promise<string | null> {
    return (await this.#storage.get([CURSOR]))[0] ?? null
  }

  get(keys: readonly Bytes[]): Promise<Array<Bytes | undefined>> {
    return this.#storage.get(keys.map(key => this.#name(SHOWN, key)))
  }

  async *pages(range: Range, reverse: boolean, limit: number): AsyncGenerator<Entries> {
    for (let left = limit, rest = this.#names(SHOWN, range); left > 0 && rest.low < rest.high;) {
      const size = { keys: Math.min(left, PAGE.keys), bytes: PAGE.bytes }
      const { entries, more } = await this.#storage.page(rest, size, reverse)
      yield {
        keys: entries.map(([name]) => this.#keyOf(name)),
        values: entries.map(([, value]) => value)
      }
      if (!more) return
      const [last] = entries[entries.length - 1]
      rest = reverse ? { ...rest, high: last } : { ...rest, low: after(last) }
      left -= entries.length
    }
  }

  /** The start of `range` as the mesh had it, without the queued writes. */
  meshPage(range: Range): Promise<Entries & Range> {
    const share = (part: number): PageSize => ({
      keys: COMPARE_KEYS * part,
      bytes: COMPARE_BYTES * part
    })
    const coveredBy = ({ entries, more }: Page): Range =>
      more ? { ...range, high: after(this.#keyOf(entries[entries.length - 1][0])) } : range
    return this.#exclusive(async () => {
      const shown = await this.#storage.page(this.#names(SHOWN, range), share(3 / 4))
      const beneath = await this.#storage.page(this.#names(BENEATH, coveredBy(shown)), share(1 / 4))
      const covered = intersect(coveredBy(shown), coveredBy(beneath))
      const all = new Map(shown.entries.map(([name, value]) => [this.#keyOf(name), value]))
      for (const [name, text] of beneath.entries) {
        const { value } = parseBeneath(text)
        if (value === null) all.delete(this.#keyOf(name))
        else all.set(this.#keyOf(name), value)
      }
      const keys = [...all.keys()].filter(key => contains(covered, key)).sort()
      return { ...covered, keys, values: keys.map(key => all.get(key) as Bytes) }
    })
  }

  /** The first of the queued writes after the number `from`, up to `to`. */
  async queued(from: number, to: number): Promise<Queued[]> {
    if (from >= to) return []
    const range = { low: queueKey(from + 1), high: queueKey(to + 1) }
    const { entries } = await this.#storage.page(range, RUN)
    return entries.map(([name, text]) => {
      const [key, value] = unpackValues(text)
      return { number: parseInt(name.slice(QUEUE.length), 36), key: key as Bytes, value }
    })
  }

  /** Shows and queues writes of the application's. `onEnd` is called before anyone is told. */
  enqueue(writes: readonly RawWrite[], onEnd: () => void): Promise<void> {
    return this.#step({ sync: true, onEnd }, async (counts, edits) => {
      const keys = writes.map(({ key }) => key)
      const [shown, beneath] = await Promise.all([this.get(keys), this.#beneath(keys, counts)])
      for (const [i, { key, value }] of writes.entries()) {
        const last = ++counts.queued
        const theirs = beneath[i] === undefined ? shown[i] : beneath[i].value
        edits.push([queueKey(last), pack([key, value])])
        edits.push([this.#name(BENEATH, key), pack([String(last), theirs])])
      }
      return writes.map(({ key, value }) => ({ key, value: value && withoutTime(value) }))
    })
  }

  /** Takes changes of the mesh's, and the cursor that covers them. */
  receive(changes: readonly RawWrite[], cursor: string): Promise<void> {
    return this.#step({}, async (counts, edits) => {
      const keys = changes.map(({ key }) => key)
      const beneath = await this.#beneath(keys, counts)
      edits.push([CURSOR, cursor])
      return changes.filter(({ key, value }, i) => {
        const last = beneath[i]?.last
        if (last !== undefined) edits.push([this.#name(BENEATH, key), pack([String(last), value])])
        return last === undefined
      })
    })
  }

  markSent(number: number): Promise<void> {
    return this.#step({}, counts => {
      counts.sent = number
      return Promise.resolve([])
    })
  }

  /** The key shows an earlier write that has yet to settle, if it has one, or what the mesh has. */
  takeBack({ number, key }: Queued): Promise<void> {
    return this.#step({}, async (counts, edits) => {
      const [beneath] = await this.#beneath([key], counts)
      counts.sent = number
      edits.push([queueKey(number), null])
      if (beneath?.last !== number) return []
      let earlier: Queued | undefined
      for await (const run of this.#runs(counts.settled, number - 1)) {
        earlier = run.findLast(write => write.key === key) ?? earlier
      }
      const name = this.#name(BENEATH, key)
      edits.push([name, earlier ? pack([String(earlier.number), beneath.value]) : null])
      const { value } = earlier ?? beneath
      return [{ key, value: value && withoutTime(value) }]
    })
  }

  /** The copy has all that the mesh has made of `run`, the writes up to the number `upTo`. */
  settle(run: readonly Queued[], upTo: number): Promise<void> {
    return this.#step({}, async (counts, edits) => {
      const keys = run.map(({ key }) => key)
      const beneath = await this.#beneath(keys, counts)
      counts.settled = upTo
      return run.flatMap(({ number, key }, i) => {
        edits.push([queueKey(number), null])
        if (beneath[i]?.last !== number) return []
        edits.push([this.#name(BENEATH, key), null])
        return { key, value: beneath[i].value }
      })
    })
  }

  async *#runs(from: number, to: number): AsyncGenerator<Queued[]> {
    for (let run = await this.queued(from, to); run.length > 0;) {
      yield run
      run = await this.queued(run[run.length - 1].number, to)
    }
  }

  /** `work` changes the counts, adds its edits, and gives what is to be shown, in order. */
  #step(
    { sync, onEnd }: { sync?: boolean; onEnd?: () => void },
    work: (counts: Counts, edits: Edit[]) => Promise<RawWrite[]>
  ): Promise<void> {
    return this.#exclusive(async () => {
      const counts = await this.counts()
      const edits: Edit[] = []
      const toShow = await work(counts, edits)
      const stored = await this.get(toShow.map(({ key }) => key))
      const shown = new Map(toShow.map(({ key }, i) => [key, stored[i] ?? null]))
      const changes = toShow.filter(
        ({ key, value }) => shown.get(key) !== value && shown.set(key, value)
      )
      for (const { key, value } of changes) edits.push([this.#name(SHOWN, key), value])
      edits.push([HEAD, [FORMAT, counts.queued, counts.sent, counts.settled].join(' ')])
      await this.#storage.write(edits, sync)
      onEnd?.()
      this.#onStored({ ...counts, changes })
    })
  }

  async #beneath(keys: readonly Bytes[], counts: Counts): Promise<Array<Beneath | undefined>> {
    if (counts.settled === counts.queued) return []
    const texts = await this.#storage.get(keys.map(key => this.#name(BENEATH, key)))
    return texts.map(text => (text === undefined ? undefined : parseBeneath(text)))
  }

  #name(kind: string, key: Bytes): string {
    return kind + key.slice(this.#stem.length)
  }

  #keyOf(name: string): Bytes {
    return this.#stem + name.slice(1)
  }

  /** No key has a character above those of bytes. */
  #names(kind: string, { low, high }: Range): Bounded {
    return {
      low: this.#name(kind, low),
      high: high === null ? `${kind}\u0100` : this.#name(kind, high)
    }
  }
}

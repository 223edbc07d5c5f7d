import type { Entry, Expiry, Mesh, Space, SpaceOptions, Transaction } from '../../../api.js'
import { isDate, isUint8Array } from '../../../built-ins.js'
import { codecIn } from '../../../core/client/origin.js'
import { invalid, RangemeshError } from '../../../errors.js'
import { toText } from '../../../model/keys/bytes.js'
import { type Codec, codecOf } from '../../../model/keys/codec.js'
import { isReserved, PLAIN_PREFIX, spaceOf } from '../../../model/keys/spaces.js'
import { textOf } from '../../../platform/system.js'
import { machineMs } from '../timeline.js'

/** What one call did to one key. Values are the text that is stored, and undefined for none. */
export interface RecordedCall {
  /** From its start on, an `expiry` may delete its key, and a `clear` any key of its space. */
  type: 'get' | 'put' | 'delete' | 'compareAndSet' | 'increment' | 'expiry' | 'clear'
  space?: string
  key?: string
  /** What it read or wrote. */
  value?: string
  expected?: string
  by?: number
  result?: number | boolean
  /** Milliseconds, by a clock that all the processes of a machine share. */
  start: number
  /** `Infinity` while its outcome is unknown. */
  end: number
}

type Effect = Omit<RecordedCall, 'start' | 'end'>
type AnySpace = Space<unknown, unknown>
type AnyTransaction = Transaction<unknown, unknown>

/** Calls that follow each other must not seem to touch, even where the clock stands still. */
const LEAST_STEP_MS = 1e-5
const lastTimes = new WeakMap<RecordedCall[], number>()

/** A handle like `handle`, whose calls are noted in `history` for `isLinearizable`. */
export function record<Handle extends object>(handle: Handle, history: RecordedCall[]): Handle {
  const codec = codecIn(handle)
  if (codec === undefined || !Array.isArray(history)) {
    throw invalid('record() takes a peer, a client or one of their spaces, and then an array.')
  }
  const methods = recordedMethods(handle as AnySpace, codec, history)
  const recorded = Object.assign(Object.create(handle) as Handle, methods)
  if (!('space' in handle)) return recorded
  const space = (name: string, options?: SpaceOptions): object => {
    const opened = (handle as unknown as Mesh).space(name, options)
    // What a layer keeps in its own spaces is not the application's to judge.
    return isReserved(name) ? opened : record(opened, history)
  }
  return Object.assign(recorded, { space })
}

/** The notes of one call. A write is noted before it is sent, since its caller may die. */
class Notes {
  readonly #history: RecordedCall[]
  readonly #start: number
  #calls: RecordedCall[] = []

  constructor(history: RecordedCall[]) {
    this.#history = history
    this.#start = this.#now()
  }

  add(effect: Effect, ...expiries: Array<Expiry | undefined>): RecordedCall {
    const call = { ...effect, start: this.#start, end: Infinity }
    this.#calls.push(call)
    this.#history.push(call)
    if (expiries.some(expiry => expiry?.ttl !== undefined)) {
      this.add({ type: 'expiry', space: effect.space, key: effect.key })
    }
    return call
  }

  /** For one atomic step, of which only the last write of each key is ever seen. */
  replace(effect: Effect, ...expiries: Array<Expiry | undefined>): void {
    const { key, space } = effect
    this.drop(call => call.type !== 'expiry' && call.key === key && call.space === space)
    this.add(effect, ...expiries)
  }

  drop(isDropped: (call: RecordedCall) => boolean = () => true): void {
    for (const call of this.#calls.filter(isDropped).reverse()) {
      const at = this.#history.lastIndexOf(call)
      if (at >= 0) this.#history.splice(at, 1)
    }
    this.#calls = this.#calls.filter(call => !isDropped(call))
  }

  end(): void {
    const end = this.#now()
    for (const call of this.#calls) if (call.type !== 'expiry') call.end = end
  }

  #now(): number {
    const now = Math.max(machineMs(), (lastTimes.get(this.#history) ?? 0) + LEAST_STEP_MS)
    lastTimes.set(this.#history, now)
    return now
  }
}

function recordedMethods(real: AnySpace, codec: Codec, history: RecordedCall[]): Partial<AnySpace> {
  const noted = async <T>(call: (notes: Notes) => Promise<T>, isAtomic = true): Promise<T> => {
    const notes = new Notes(history)
    try {
      const result = await call(notes)
      notes.end()
      return result
    } catch (error) {
      if (isAtomic && wasNotApplied(error)) notes.drop()
      throw error
    }
  }
  const on = (type: Effect['type'], key: unknown, value?: unknown): Effect =>
    effectOn(codec, type, key, value)
  return {
    get: (key, options) =>
      noted(async notes => {
        const value = await real.get(key, options)
        notes.add(on('get', key, value))
        return value
      }),
    getMany: (keys, options) =>
      noted(async notes => {
        const values = await real.getMany(keys, options)
        for (const [i, key] of keys.entries()) notes.add(on('get', key, values[i]))
        return values
      }),
    put: (key, value, options) =>
      noted(notes => {
        notes.add(on('put', key, value), options)
        return real.put(key, value, options)
      }),
    delete: (key, options) =>
      noted(notes => {
        notes.add(on('delete', key))
        return real.delete(key, options)
      }),
    compareAndSet: (key, expected, next, options) =>
      noted(async notes => {
        const effect = { ...on('compareAndSet', key, next), expected: textFor(codec, expected) }
        const call = notes.add(effect, options)
        call.result = await real.compareAndSet(key, expected, next, options)
        if (!call.result) notes.drop(other => other !== call)
        return call.result
      }),
    increment: (key, by = 1, options = undefined) =>
      noted(async notes => {
        const call = notes.add({ ...on('increment', key), by }, options)
        return (call.result = await real.increment(key, by, options))
      }),
    expire: (key, ttl, options) =>
      noted(notes => {
        if (ttl !== Infinity) notes.add(on('expiry', key))
        return real.expire(key, ttl, options)
      }),
    batch: (writes, options) =>
      noted(notes => {
        for (const write of writes) {
          const value = write.type === 'put' ? write.value : undefined
          notes.replace(on(write.type, write.key, value), write, options)
        }
        return real.batch(writes, options)
      }),
    load: (entries, options) =>
      noted(notes => {
        async function* noting(): AsyncGenerator<Entry<unknown, unknown>> {
          for await (const entry of entries) {
            notes.add(on('put', entry.key, entry.value), entry, options)
            yield entry
          }
        }
        return real.load(noting(), options)
      }, false),
    clear: (bounds, options) =>
      noted(notes => {
        notes.add({ type: 'clear', ...spaceIn(codec) })
        return real.clear(bounds, options)
      }, false),
    transaction: (run, options) =>
      noted(notes =>
        real.transaction(tx => {
          // The attempt before this one was not applied.
          notes.drop()
          return run(noteWrites(tx, codec, notes))
        }, options)
      )
  }
}

/** Changes `tx` itself, which is made for this attempt, and which layers know by its identity. */
function noteWrites(tx: AnyTransaction, codec: Codec, notes: Notes): AnyTransaction {
  const real = { ...tx }
  return Object.assign<AnyTransaction, Partial<AnyTransaction>>(tx, {
    put(key, value, options) {
      real.put(key, value, options)
      notes.replace(effectOn(codec, 'put', key, value), options)
    },
    delete(key) {
      real.delete(key)
      notes.replace(effectOn(codec, 'delete', key))
    },
    increment(key, by, options) {
      const sum = real.increment(key, by, options)
      const note = (sum: number): void =>
        notes.replace({ ...effectOn(codec, 'put', key), value: String(sum) }, options)
      sum.then(note, () => {})
      return sum
    },
    space: ((space: string, options?: object) => {
      const inner = real.space(space, options) as AnyTransaction
      const innerCodec = codecIn(space) ?? codecOf(space, options)
      return isReserved(spaceIn(innerCodec).space ?? '')
        ? inner
        : noteWrites(inner, innerCodec, notes)
    }) as AnyTransaction['space']
  })
}

/** A call that was aborted, or whose handle was closed, may have been sent. */
function wasNotApplied(error: unknown): boolean {
  return error instanceof RangemeshError && !['OUTCOME_UNKNOWN', 'CLOSED'].includes(error.code)
}

function effectOn(codec: Codec, type: Effect['type'], key: unknown, value?: unknown): Effect {
  const checked = codec.toKey(codec.key(key))
  const name = typeof checked === 'string' ? checked : nameOf(checked)
  return { type, ...spaceIn(codec), key: name, value: textFor(codec, value) }
}

function spaceIn({ prefix }: Codec): { space?: string } {
  return prefix === PLAIN_PREFIX ? {} : { space: spaceOf(prefix) }
}

function textFor(codec: Codec, value: unknown): string | undefined {
  if (value === undefined) return undefined
  return isUint8Array(value) ? codec.plain(value) : toText(codec.plain(value))
}

/** A key of bytes or a tuple as text. Different keys get different names. */
function nameOf(key: unknown): string {
  if (Array.isArray(key)) return `[${key.map(nameOf).join(', ')}]`
  if (isUint8Array(key)) return `0x${textOf(key, 'hex')}`
  if (isDate(key)) return key.toISOString()
  if (typeof key === 'bigint') return `${key}n`
  return typeof key === 'string' ? `'${key.replace(/['\\]/g, '\\$&')}'` : String(key)
}

// The reader's half of a blob. Parts lie under the id of one upload and never change, so a reader
// gets the version that it opened, or finds a part missing.
import { RangemeshError } from '../../errors.js'
import { sha256Stream, textOf } from '../../platform/system.js'
import type { GetOptions, StoredBlob } from './api.js'
import { PartWindow } from './part-window.js'
import { type BlobRecord, infoOf, partSizeOf } from './record.js'
import type { Shelf } from './shelf.js'

type Chunk = Uint8Array<ArrayBuffer>

class Download {
  readonly #shelf: Shelf
  readonly #record: BlobRecord
  readonly #options: GetOptions
  readonly #partSize: number
  readonly #start: number
  readonly #end: number

  constructor(shelf: Shelf, record: BlobRecord, options: GetOptions) {
    this.#shelf = shelf
    this.#record = record
    this.#options = options
    this.#partSize = partSizeOf(record)
    this.#start = Math.min(options.start ?? 0, record.size)
    this.#end = Math.min(options.end ?? Infinity, record.size)
  }

  stream(): ReadableStream<Chunk> {
    const chunks = this.#chunks()
    const pull = async (controller: ReadableStreamDefaultController<Chunk>): Promise<void> => {
      const next = await chunks.next()
      if (next.done === true) controller.close()
      else controller.enqueue(next.value)
    }
    const cancel = (): void => void chunks.return(undefined)
    return new ReadableStream({ pull, cancel }, { highWaterMark: 0 })
  }

  async bytes(): Promise<Chunk> {
    const whole = this.#allocate()
    let at = 0
    for await (const chunk of this.#chunks()) {
      whole.set(chunk, at)
      at += chunk.length
    }
    return whole
  }

  #allocate(): Chunk {
    try {
      return new Uint8Array(this.#end - this.#start)
    } catch (cause) {
      const message = 'The blob does not fit in one array. Use stream(), or read a range.'
      throw new RangemeshError('TOO_LARGE', message, { cause })
    }
  }

  async *#chunks(): AsyncGenerator<Chunk> {
    const { size, sha256 } = this.#record
    const hash = this.#end - this.#start === size ? sha256Stream() : undefined
    let at = this.#start
    for await (const part of this.#parts()) {
      const from = at % this.#partSize
      const chunk = part.subarray(from, from + this.#end - at)
      at += chunk.length
      hash?.update(chunk)
      // Before the last chunk, so that whoever counts bytes never takes a bad copy for whole.
      if (at === size && hash !== undefined && textOf(hash.digest(), 'hex') !== sha256) {
        throw this.#damaged('does not match its SHA-256')
      }
      this.#options.onProgress?.(at - this.#start)
      yield chunk as Chunk
    }
  }

  async *#parts(): AsyncGenerator<Uint8Array> {
    const { id, content } = this.#record
    if (this.#start === this.#end) return
    if (id === undefined) {
      yield new Uint8Array(content as Uint8Array)
      return
    }
    const window = new PartWindow(this.#shelf.runtime)
    const ahead: Array<Promise<Uint8Array>> = []
    const last = Math.ceil(this.#end / this.#partSize)
    for (let index = Math.floor(this.#start / this.#partSize); ;) {
      while (index < last && ahead.length < window.size) {
        const part = window.timed(this.#part(id, index++))
        // Its error is thrown when its turn comes.
        part.catch(() => {})
        ahead.push(part)
      }
      const next = ahead.shift()
      if (next === undefined) return
      yield await next
    }
  }

  async #part(id: string, index: number): Promise<Uint8Array> {
    const { key, size } = this.#record
    const { snapshot, signal, timeout } = this.#options
    const reader = this.#shelf.reader(snapshot)
    const part = await reader.get(this.#shelf.keys.part({ key, id }, index), { signal, timeout })
    if (part?.length === Math.min(this.#partSize, size - index * this.#partSize)) return part
    const now = await this.#shelf.record(reader, key, { signal, timeout })
    if (now?.id === id)
      throw this.#damaged(`lacks some of its bytes from ${index * this.#partSize}`)
    throw new RangemeshError(
      'CONFLICT',
      `The blob ${JSON.stringify(key)} was replaced or removed while it was being read. Get it again.`
    )
  }

  #damaged(how: string): RangemeshError {
    const blob = `The blob ${JSON.stringify(this.#record.key)}`
    return new RangemeshError('CORRUPT', `${blob} ${how}. Store it again, or restore it.`)
  }
}

export function openBlob(shelf: Shelf, record: BlobRecord, options: GetOptions): StoredBlob {
  const download = new Download(shelf, record, options)
  return { ...infoOf(record), stream: () => download.stream(), bytes: () => download.bytes() }
}

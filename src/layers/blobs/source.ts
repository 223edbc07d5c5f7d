// Cuts whatever a user gives into parts.
import { isUint8Array, tagOf } from '../../built-ins.js'
import { abortable } from '../../core/client/layer-host.js'
import { invalid } from '../../errors.js'
import { kindOf } from '../../model/keys/encodings.js'
import { allocate } from '../../platform/system.js'
import type { BlobSource, StoredBlob } from './api.js'

interface Chunks {
  next: () => Promise<{ done?: boolean; value?: unknown }>
  cancel: () => unknown
}

function hasMethod(value: unknown, name: string | symbol): boolean {
  return typeof (value as Record<typeof name, unknown> | undefined)?.[name] === 'function'
}

/** A `Blob` or a `File` of any realm, or what `get` gave. */
export function isBlob(value: unknown): value is Blob | StoredBlob {
  return typeof value === 'object' && hasMethod(value, 'stream') && 'size' in (value as object)
}

function chunksOf(source: BlobSource): Chunks {
  if (isBlob(source)) return chunksOf(source.stream())
  // Safari's streams cannot be iterated.
  if (hasMethod(source, 'getReader')) {
    const reader = (source as ReadableStream<Uint8Array>).getReader()
    return { next: () => reader.read(), cancel: () => reader.cancel() }
  }
  if (hasMethod(source, Symbol.asyncIterator)) {
    const iterator = (source as AsyncIterable<Uint8Array>)[Symbol.asyncIterator]()
    return { next: () => iterator.next(), cancel: () => iterator.return?.() }
  }
  const bytes = tagOf(source) === 'ArrayBuffer' ? new Uint8Array(source as ArrayBuffer) : source
  if (!isUint8Array(bytes)) {
    throw invalid(
      `A blob comes from bytes, a Blob or a stream, not ${kindOf(source)}. For text, give new Blob([text]).`
    )
  }
  const only = [bytes].values()
  return { next: () => Promise.resolve(only.next()), cancel() {} }
}

/** Full parts, and then a shorter one, which may be empty. The next overwrites the last. */
export async function* partsOf(
  source: BlobSource,
  partSize: number,
  signal: AbortSignal | undefined
): AsyncGenerator<Uint8Array> {
  const chunks = chunksOf(source)
  let part: Uint8Array = new Uint8Array()
  let filled = 0
  let isOver = false
  try {
    for (;;) {
      const { done, value: chunk } = await abortable(signal, chunks.next)
      isOver = done === true
      if (isOver) break
      if (!isUint8Array(chunk)) {
        throw invalid(`The stream of a blob must give bytes, but gave ${kindOf(chunk)}.`)
      }
      for (let at = 0; at < chunk.length;) {
        const some = chunk.subarray(at, at + partSize - filled)
        if (filled + some.length > part.length) {
          // A small blob comes as one chunk, and needs no more room than that.
          const larger = allocate(filled === 0 && at === 0 ? some.length : partSize)
          larger.set(part.subarray(0, filled))
          part = larger
        }
        part.set(some, filled)
        at += some.length
        filled += some.length
        if (filled < partSize) continue
        yield part
        filled = 0
      }
    }
    yield part.subarray(0, filled)
  } finally {
    // Not awaited, since a source that is stuck would never answer.
    if (!isOver) Promise.resolve(chunks.cancel()).catch(() => {})
  }
}

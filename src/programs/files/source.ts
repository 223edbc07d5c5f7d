// The bytes of a file that a command was given.
import { createWriteStream, mkdtempSync, type ReadStream, rmSync } from 'node:fs'
import { open, stat } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { addAbortSignal } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { invalid, messageOf } from '../../errors.js'

export interface Source {
  chunks: AsyncIterable<Buffer>
  /** How much has been read, from 0 to 1; unknown for a pipe. */
  share: () => number | undefined
}

async function openFile(path: string): Promise<{ stream: ReadStream; size?: number }> {
  const file = await open(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT') throw invalid(`There is no file ${path}.`)
    throw invalid(`Cannot read ${path}: ${messageOf(error)}`)
  })
  const stats = await file.stat()
  if (!stats.isDirectory()) {
    return { stream: file.createReadStream(), size: stats.isFile() ? stats.size : undefined }
  }
  await file.close()
  throw invalid(`${path} is a directory. Give a file.`)
}

/** `-` is standard input. */
export async function openSource(path: string, signal?: AbortSignal): Promise<Source> {
  const { stream, size } =
    path === '-' ? { stream: process.stdin, size: undefined } : await openFile(path)
  if (signal !== undefined) {
    addAbortSignal(
      signal,
      stream.on('error', () => {})
    )
  }
  let read = 0
  async function* chunks(): AsyncGenerator<Buffer> {
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      read += chunk.length
      yield chunk
    }
  }
  return {
    chunks: chunks(),
    share: () => (size === undefined || size === 0 ? undefined : Math.min(1, read / size))
  }
}

/** A temporary directory that lasts until the process ends. */
export function scratchDir(): string {
  const dir = mkdtempSync(join(tmpdir(), 'rangemesh-'))
  process.once('exit', () => {
    rmSync(dir, { recursive: true, force: true })
  })
  return dir
}

/**
 * A path from which the same bytes can be read twice: a pipe is first copied to a temporary file.
 */
export async function rereadable(path: string, signal?: AbortSignal): Promise<string> {
  if (path !== '-') {
    // openSource explains a path that cannot be read.
    const needsCopy = await stat(path).then(
      stats => !stats.isFile(),
      () => false
    )
    if (!needsCopy) return path
  }
  const { chunks } = await openSource(path, signal)
  const copy = join(scratchDir(), 'input')
  await pipeline(chunks, createWriteStream(copy))
  return copy
}

/** Reads ahead until `enough` is satisfied, and returns what it read and what is left. */
export async function peek<T>(
  items: AsyncIterable<T>,
  enough: (head: T[]) => boolean
): Promise<{ head: T[]; ended: boolean; rest: AsyncIterable<T> }> {
  const iterator = items[Symbol.asyncIterator]()
  const rest = { [Symbol.asyncIterator]: () => iterator }
  const head: T[] = []
  while (!enough(head)) {
    const next = await iterator.next()
    if (next.done === true) return { head, ended: true, rest }
    head.push(next.value)
  }
  return { head, ended: false, rest }
}

export async function* chain<T>(first: T, rest: AsyncIterable<T>): AsyncGenerator<T> {
  yield first
  yield* rest
}

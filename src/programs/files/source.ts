// The bytes of a file that a command was given.
import { createWriteStream, mkdtempSync, type ReadStream, rmSync } from 'node:fs'
import { open, stat } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { addAbortSignal, Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { createGunzip } from 'node:zlib'
import { invalid, messageOf } from '../../errors.js'
import { peek, rejoined } from './peek.js'

export interface Source {
  chunks: AsyncIterable<Buffer>
  /** How much has been read, from 0 to 1; unknown for a pipe. */
  share: () => number | undefined
  /** Whether the chunks are the bytes of a file as it lies on disk. */
  isPlainFile: boolean
  /** For a reader that does not go on to the end. */
  close: () => void
}

const GZIP_MAGIC = Buffer.from([0x1f, 0x8b])

async function* gunzipped(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const gunzip = createGunzip({ chunkSize: 64 * 1024 })
  // A failure on either side destroys `gunzip`, and so is thrown by the loop.
  pipeline(Readable.from(chunks, { objectMode: false }), gunzip).catch(() => {})
  try {
    yield* gunzip as AsyncIterable<Buffer>
  } catch (error) {
    if (!String((error as NodeJS.ErrnoException).code).startsWith('Z_')) throw error
    throw invalid(`The gzip file is damaged or cut short (${messageOf(error)}). Use another copy.`)
  }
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

/** The bytes as they are. `size` is unknown for a pipe. */
export async function openBytes(
  path: string,
  signal?: AbortSignal
): Promise<Source & { size?: number }> {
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
    size,
    isPlainFile: size !== undefined,
    close: () => stream.destroy(),
    share: () => (size === undefined || size === 0 ? undefined : Math.min(1, read / size))
  }
}

/** `-` is standard input. What is compressed with gzip is unpacked. */
export async function openSource(path: string, signal?: AbortSignal): Promise<Source> {
  const source = await openBytes(path, signal)
  const { head, rest } = await peek(
    source.chunks,
    chunks => Buffer.concat(chunks).length >= GZIP_MAGIC.length
  )
  const start = Buffer.concat(head)
  const chunks = rejoined([start], rest)
  const isPacked = start.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC)
  return isPacked
    ? { ...source, chunks: gunzipped(chunks), isPlainFile: false }
    : { ...source, chunks }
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
  return await temporaryCopy((await openBytes(path, signal)).chunks)
}

export async function temporaryCopy(chunks: AsyncIterable<Buffer>): Promise<string> {
  const copy = join(scratchDir(), 'input')
  await pipeline(chunks, createWriteStream(copy))
  return copy
}

// blob put, get, list, delete and sweep.
import { getMimeType } from 'hono/utils/mime'
import { invalid } from '../../../errors.js'
import { type Blobs, blobs } from '../../../layers/blobs/index.js'
import { isStandardOutput, save } from '../../files/save.js'
import { openBytes } from '../../files/source.js'
import { safeLines } from '../../safe-text.js'
import { NOT_FOUND } from '../exit.js'
import type { MeshFlags } from '../mesh-flags.js'
import { type Call, withMesh } from '../mesh.js'
import { note, print, printJson, printResult, withProgress, write } from '../output.js'
import { readSecrets } from '../secret-file.js'
import { counted, formatBytes } from '../text.js'

/** As the shell would make it: the umask narrows this. */
const FILE_MODE = 0o666

async function withStore(
  name: string,
  flags: MeshFlags & { secretFile?: string },
  work: (store: Blobs, call: Call) => Promise<void>
): Promise<void> {
  const { secretFile } = flags
  const options = secretFile === undefined ? {} : { secret: await readSecrets(secretFile) }
  await withMesh(flags, (mesh, call) => work(blobs(mesh, name, options), call))
}

/** `size` is unknown for a pipe. */
function withBytesShown<T>(
  size: number | undefined,
  done: () => number,
  work: () => Promise<T>
): Promise<T> {
  const startedAt = performance.now()
  return withProgress(() => {
    const rate = (1000 * done()) / (performance.now() - startedAt)
    const text = `${formatBytes(done())}, ${formatBytes(Math.round(rate))}/s`
    return { text, share: size === undefined || size === 0 ? undefined : done() / size }
  }, work)
}

export async function put(
  name: string,
  key: string,
  path = '-',
  flags: MeshFlags & { type?: string; ttl?: number }
): Promise<void> {
  await withStore(name, flags, async (store, call) => {
    if (path === '-' && process.stdin.isTTY) note('Type the contents, and end them with Ctrl-D.')
    const { chunks, size } = await openBytes(path, call.signal)
    // An extension does not tell a charset.
    const type = flags.type ?? getMimeType((path === '-' ? key : path).toLowerCase())?.split(';')[0]
    let done = 0
    const options = { ...call, type, ttl: flags.ttl, onProgress: (bytes: number) => (done = bytes) }
    const info = await withBytesShown(
      size,
      () => done,
      () => store.put(key, chunks, options)
    )
    await printResult(flags, info, `Stored ${formatBytes(info.size)} as ${key}.`)
  })
}

export async function get(
  name: string,
  key: string,
  path = '-',
  flags: MeshFlags & { start?: number; end?: number }
): Promise<void> {
  const file = path === '-' || (await isStandardOutput(path)) ? undefined : path
  if (file === undefined && flags.json === true) {
    throw invalid('With --json, give a file for the bytes. blob list --json describes blobs.')
  }
  await withStore(name, flags, async (store, call) => {
    const { start = 0, end = Infinity } = flags
    let done = 0
    const blob = await store.get(key, { ...call, start, end, onProgress: bytes => (done = bytes) })
    if (blob === undefined) {
      note(`There is no blob ${JSON.stringify(key)} in ${JSON.stringify(name)}.`)
      process.exitCode = NOT_FOUND
      return
    }
    const chunks = blob.stream() as unknown as AsyncIterable<Uint8Array>
    if (file === undefined && process.stdout.isTTY) return await toTerminal(chunks)
    await withBytesShown(
      Math.min(end, blob.size) - start,
      () => done,
      async () => {
        if (file !== undefined) return await save(file, chunks, FILE_MODE)
        for await (const chunk of chunks) await write(chunk)
      }
    )
    if (file !== undefined) await printResult(flags, blob, `Wrote ${formatBytes(done)} to ${file}.`)
  })
}

async function toTerminal(chunks: AsyncIterable<Uint8Array>): Promise<void> {
  const decoder = new TextDecoder()
  for await (const chunk of chunks) {
    if (chunk.includes(0)) throw invalid('The blob is not text. Give a file, or use a pipe.')
    await write(safeLines(decoder.decode(chunk, { stream: true })))
  }
  await write(decoder.decode())
}

export async function list(
  name: string,
  flags: MeshFlags & { prefix?: string; limit?: number }
): Promise<void> {
  await withStore(name, flags, async (store, call) => {
    for await (const info of store.list({ prefix: flags.prefix, limit: flags.limit }, call)) {
      await (flags.json === true ? printJson(info) : print(info.key, String(info.size), info.type))
    }
  })
}

export async function remove(name: string, key: string, flags: MeshFlags): Promise<void> {
  await withStore(name, flags, (store, call) => store.delete(key, call))
}

export async function sweep(name: string, flags: MeshFlags): Promise<void> {
  await withStore(name, flags, async (store, call) => {
    const swept = await store.sweep(call)
    await printResult(flags, { swept }, `Removed the parts of ${counted(swept, 'dead version')}.`)
  })
}

// export and restore.
import { internalsOf } from '../../../core/client/internals.js'
import { restoreEntries } from '../../../core/client/lock/restore.js'
import { sourceOf } from '../../../core/client/snapshot/snapshots.js'
import type { SnapshotSource } from '../../../core/client/snapshot/source.js'
import { EVERYTHING } from '../../../model/keys/range.js'
import { isTimed, timeOf, withoutTime } from '../../../model/keys/timed.js'
import { readExport, type Stored, writeExport } from '../../files/export-format.js'
import { isStandardOutput, save } from '../../files/save.js'
import { openSource, rereadable } from '../../files/source.js'
import { safeLines } from '../../safe-text.js'
import { interruptibly } from '../exit.js'
import { loadWithProgress } from '../loading.js'
import type { MeshFlags } from '../mesh-flags.js'
import { type Call, withMesh } from '../mesh.js'
import { note, printResult, withProgress, write } from '../output.js'
import { counted } from '../text.js'

async function toStandardOutput(chunks: AsyncIterable<string>): Promise<void> {
  for await (const chunk of chunks) await write(process.stdout.isTTY ? safeLines(chunk) : chunk)
}

async function* entriesOf(source: SnapshotSource, call: Call): AsyncGenerator<Stored> {
  for await (const { keys, values } of source.pages(EVERYTHING, false, Infinity, call, true)) {
    for (const [i, value] of values.entries()) {
      yield {
        key: Buffer.from(keys[i], 'latin1'),
        value: Buffer.from(withoutTime(value), 'latin1'),
        ttl: isTimed(value) ? timeOf(value) : undefined
      }
    }
  }
}

export async function exportAll(path = '-', flags: MeshFlags): Promise<void> {
  const file = path === '-' || (await isStandardOutput(path)) ? undefined : path
  await withMesh(flags, async (mesh, call) => {
    let total = 0
    let keys = 0
    // The total only sizes the progress bar.
    mesh.status(call).then(
      ({ peers }) => {
        total = peers.reduce((sum, peer) => sum + peer.keys, 0)
      },
      () => {}
    )
    // It is closed with the mesh.
    const source = sourceOf(await mesh.snapshot(call))
    const hasTtls = await source.hasKeysThatExpire(call)
    const chunks = writeExport(entriesOf(source, call), () => keys++, hasTtls)
    await withProgress(
      () => ({
        text: `${counted(keys, 'key')} exported`,
        share: total === 0 ? undefined : Math.min(1, keys / total)
      }),
      async () => {
        await (file === undefined ? toStandardOutput(chunks) : save(file, chunks))
      }
    )
    if (file === undefined) note(`Exported ${counted(keys, 'key')}.`)
    else await printResult(flags, { keys }, `Exported ${counted(keys, 'key')} to ${file}.`)
  })
}

/** Reads the whole export, and returns a path to read it again from and the number of its keys. */
async function verify(path: string, signal: AbortSignal): Promise<{ again: string; keys: number }> {
  const again = await rereadable(path, signal)
  const { chunks, share } = await openSource(again, signal)
  let keys = 0
  await withProgress(
    () => ({ text: 'Checking the file', share: share() }),
    async () => {
      for (const entries = readExport(chunks); (await entries.next()).done !== true;) keys++
    }
  )
  return { again, keys }
}

async function check(path: string, flags: MeshFlags): Promise<void> {
  await interruptibly(async signal => {
    const { keys } = await verify(path, signal)
    await printResult(flags, { keys }, `The export is whole, and holds ${counted(keys, 'key')}.`)
  })
}

export async function restore(path: string, flags: MeshFlags & { check?: boolean }): Promise<void> {
  if (flags.check === true) return await check(path, flags)
  await withMesh(flags, async (mesh, call) => {
    const { again } = await verify(path, call.signal).catch((error: unknown) => {
      note('Nothing was written.')
      throw error
    })
    const { raw } = internalsOf(mesh)
    if ((await raw.scan({ limit: 1 }, call).toArray()).length > 0) {
      note('The mesh is not empty. Keys that the export has are overwritten, and the others stay.')
    }
    const { chunks, share } = await openSource(again, call.signal)
    const load: typeof raw.load = (entries, options) => restoreEntries(mesh, entries, options)
    const keys = await loadWithProgress({ load }, readExport(chunks), call, 'key', share)
    await printResult(flags, { keys }, `Restored ${counted(keys, 'key')}.`)
  })
}

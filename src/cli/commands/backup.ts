// export and restore.
import type { Command } from 'commander'
import { internalsOf } from '../../client/internals.js'
import { examples } from '../flags.js'
import { loadWithProgress } from '../loading.js'
import { meshCommand, type MeshFlags, withMesh } from '../mesh.js'
import { note, printResult, withProgress, write } from '../output.js'
import { counted, safeLines } from '../text.js'

async function toStandardOutput (chunks: AsyncIterable<string>): Promise<void> {
  for await (const chunk of chunks) await write(process.stdout.isTTY ? safeLines(chunk) : chunk)
}

async function exportAll (path: string | undefined, flags: MeshFlags): Promise<void> {
  const [{ writeExport }, { save }] = await Promise.all([import('../../files/export-format.js'), import('../../files/save.js')])
  const file = path === '-' ? undefined : path
  await withMesh(flags, async (mesh, call) => {
    let total = 0
    let keys = 0
    // The total only sizes the progress bar.
    mesh.status(call).then(({ peers }) => { total = peers.reduce((sum, peer) => sum + peer.keys, 0) }, () => {})
    const chunks = writeExport(internalsOf(mesh).raw.scan({}, call), () => { keys++ })
    await withProgress(
      () => ({ text: `${counted(keys, 'key')} exported`, share: total === 0 ? undefined : Math.min(1, keys / total) }),
      async () => { await (file === undefined ? toStandardOutput(chunks) : save(file, chunks)) }
    )
    if (file === undefined) note(`Exported ${counted(keys, 'key')}.`)
    else await printResult(flags, { keys }, `Exported ${counted(keys, 'key')} to ${file}.`)
  })
}

/** Reads the whole export, and returns a path to read it again from and the number of its keys. */
async function verify (path: string, signal: AbortSignal): Promise<{ again: string, keys: number }> {
  const [{ readExport }, { openSource, rereadable }] = await Promise.all([import('../../files/export-format.js'), import('../../files/source.js')])
  const again = await rereadable(path, signal)
  const { chunks, share } = await openSource(again, signal)
  let keys = 0
  await withProgress(() => ({ text: 'Checking the file', share: share() }), async () => {
    for (const entries = readExport(chunks); (await entries.next()).done !== true;) keys++
  })
  return { again, keys }
}

async function restore (path: string, flags: MeshFlags & { check?: boolean }): Promise<void> {
  if (flags.check === true) {
    const { keys } = await verify(path, new AbortController().signal)
    return await printResult(flags, { keys }, `The export is whole, and holds ${counted(keys, 'key')}.`)
  }
  const [{ readExport }, { openSource }] = await Promise.all([import('../../files/export-format.js'), import('../../files/source.js')])
  await withMesh(flags, async (mesh, call) => {
    const { again } = await verify(path, call.signal).catch((error: unknown) => {
      note('Nothing was written.')
      throw error
    })
    const { raw } = internalsOf(mesh)
    if ((await raw.scan({ limit: 1 }, call).toArray()).length > 0) note('The mesh is not empty. Keys that the export has are overwritten, and the others stay.')
    const { chunks, share } = await openSource(again, call.signal)
    const keys = await loadWithProgress(raw, readExport(chunks), call, 'key', share)
    await printResult(flags, { keys }, `Restored ${counted(keys, 'key')}.`)
  })
}

export function register (program: Command): void {
  meshCommand(program, 'export [file]')
    .description('save every space, byte for byte, to a file or standard output')
    .addHelpText('after', examples('rangemesh export backup.jsonl --dir ./data', 'rangemesh export | gzip > backup.jsonl.gz'))
    .action(exportAll)

  meshCommand(program, 'restore <file>')
    .description('check an export, then write its keys; - is standard input')
    .option('--check', 'only check the file; needs no mesh')
    .addHelpText('after', examples('rangemesh restore backup.jsonl --dir ./data', 'gunzip -c backup.jsonl.gz | rangemesh restore - --check'))
    .action(restore)
}

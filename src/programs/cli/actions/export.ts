// export.
import { Readable } from 'node:stream'
import { createGzip, type Gzip } from 'node:zlib'
import type { Mesh, Snapshot } from '../../../api.js'
import { sourceOf } from '../../../core/client/snapshot/snapshots.js'
import type { SnapshotSource } from '../../../core/client/snapshot/source.js'
import { invalid } from '../../../errors.js'
import { findTable } from '../../../layers/tables/storage/catalog.js'
import { RangeSet } from '../../../model/keys/range-set.js'
import { EVERYTHING, type Range } from '../../../model/keys/range.js'
import { isTimed, timeOf, withoutTime } from '../../../model/keys/timed.js'
import { type Stored, writeExport } from '../../files/export/format.js'
import {
  describePart,
  type Part,
  type PartFlags,
  partsOf,
  rangesOf
} from '../../files/export/parts.js'
import { isStandardOutput, save } from '../../files/save.js'
import { safeLines } from '../../safe-text.js'
import { invitesToExport, tellOfInvitesLeftOut } from '../carried-invites.js'
import type { MeshFlags } from '../mesh-flags.js'
import { type Call, withMesh } from '../mesh.js'
import { note, printResult, withProgress, write } from '../output.js'
import { counted } from '../text.js'

async function store(file: string | undefined, chunks: AsyncIterable<string>): Promise<void> {
  if (file === undefined) {
    for await (const chunk of chunks) await write(process.stdout.isTTY ? safeLines(chunk) : chunk)
  } else {
    await save(
      file,
      /\.gz$/i.test(file) ? Readable.from(chunks).compose<Gzip>(createGzip()) : chunks
    )
  }
}

async function* entriesOf(
  source: SnapshotSource,
  ranges: readonly Range[],
  call: Call,
  limit = Infinity
): AsyncGenerator<Stored> {
  for (const range of ranges) {
    for await (const { keys, values } of source.pages(range, false, limit, call, true)) {
      for (const [i, value] of values.entries()) {
        yield {
          key: Buffer.from(keys[i], 'latin1'),
          value: Buffer.from(withoutTime(value), 'latin1'),
          ttl: isTimed(value) ? timeOf(value) : undefined
        }
      }
    }
  }
}

/** A mistyped name must not put an empty export in place of the last good one. */
async function rangesFor(
  parts: Part[],
  mesh: Mesh,
  snapshot: Snapshot,
  call: Call
): Promise<Range[]> {
  const all: Range[] = []
  for (const part of parts) {
    const table = part.kind === 'table' ? [await findTable(mesh, part.name, call, snapshot)] : []
    const ranges = rangesOf(part, () => table.map(({ id }) => id))
    const first = await entriesOf(sourceOf(snapshot), ranges, call, 1).next()
    if (first.done === true) throw invalid(`The mesh has no key of ${describePart(part)}.`)
    all.push(...ranges)
  }
  return new RangeSet(all).ranges
}

export async function exportAll(
  path = '-',
  flags: MeshFlags & PartFlags & { invites?: boolean }
): Promise<void> {
  const file = path === '-' || (await isStandardOutput(path)) ? undefined : path
  const only = partsOf(flags)
  await withMesh(flags, async (mesh, call, invite) => {
    let total = 0
    let keys = 0
    // The total only sizes the progress bar.
    mesh.status(call).then(
      ({ peers }) => {
        if (only === undefined) total = peers.reduce((sum, peer) => sum + peer.keys, 0)
      },
      () => {}
    )
    const invites = flags.invites === true ? await invitesToExport(mesh, invite, call) : undefined
    if (only === undefined && invites === undefined) await tellOfInvitesLeftOut(mesh, call)
    // It is closed with the mesh.
    const snapshot = await mesh.snapshot(call)
    const source = sourceOf(snapshot)
    const ranges = only === undefined ? [EVERYTHING] : await rangesFor(only, mesh, snapshot, call)
    const hasTtls = only !== undefined || (await source.hasKeysThatExpire(call))
    const extras = { only, invites }
    const chunks = writeExport(entriesOf(source, ranges, call), () => keys++, hasTtls, extras)
    await withProgress(
      () => ({
        text: `${counted(keys, 'key')} exported`,
        share: total === 0 ? undefined : Math.min(1, keys / total)
      }),
      () => store(file, chunks)
    )
    if (file === undefined) note(`Exported ${counted(keys, 'key')}.`)
    else await printResult(flags, { keys }, `Exported ${counted(keys, 'key')} to ${file}.`)
  })
}

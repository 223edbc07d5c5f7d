// restore.
import { internalsOf, type Internals } from '../../../core/client/internals.js'
import { restoreEntries } from '../../../core/client/lock/restore.js'
import { invalid } from '../../../errors.js'
import { REQUEST_KEYS } from '../../../limits.js'
import { fromArray, toArray } from '../../../model/keys/bytes.js'
import { RangeSet } from '../../../model/keys/range-set.js'
import { EVERYTHING, type Range, without } from '../../../model/keys/range.js'
import { FACTS_SPACES, PLAIN_PREFIX, spaceOf } from '../../../model/keys/spaces.js'
import { LOCK_KEYS } from '../../../model/layout/lock-floor.js'
import { ExportFile, tableIn } from '../../files/export/file.js'
import {
  DEFINITIONS,
  describePart,
  type Part,
  type PartFlags,
  partsOf,
  rangesOf
} from '../../files/export/parts.js'
import { restoreInvites } from '../carried-invites.js'
import { interruptibly } from '../exit.js'
import { loadWithProgress } from '../loading.js'
import type { MeshFlags } from '../mesh-flags.js'
import { type Call, withMesh } from '../mesh.js'
import { note, printResult, withProgress } from '../output.js'
import { counted } from '../text.js'

interface RestoreFlags extends MeshFlags, PartFlags {
  check?: boolean
  replace?: boolean
}

/** One restore: of what, and into what. */
interface Restoration {
  file: ExportFile
  raw: Internals['raw']
  call: Call
  /** The keys that it is about. */
  within: RangeSet
  rangesOf: (part: Part) => Range[]
}

async function checked(path: string, signal: AbortSignal): Promise<ExportFile> {
  const file = new ExportFile(path, signal)
  await withProgress(
    () => ({ text: 'Checking the file', share: file.share() }),
    () => file.check()
  )
  return file
}

function checkParts(file: ExportFile, parts: Part[]): void {
  for (const part of parts) {
    const ranges = new RangeSet(rangesOf(part, () => []))
    // Of one table, the export has the catalog's space only in part.
    const isInPart = part.kind === 'tables' && file.extras.only?.every(it => it.kind !== 'tables')
    const isThere =
      part.kind === 'table'
        ? file.tables.has(part.name)
        : [...file.spaces].some(prefix => ranges.has(prefix))
    if (isInPart === true && isThere) throw invalid('The export has single tables. Use --table.')
    if (!isThere) throw invalid(`The export has no key of ${describePart(part)}.`)
  }
}

async function restorationOf(
  file: ExportFile,
  parts: Part[] | undefined,
  raw: Internals['raw'],
  call: Call
): Promise<Restoration> {
  const present = new Map<string, string>()
  if (file.tables.size > 0) {
    for await (const entry of raw.scan({ prefix: toArray(DEFINITIONS) }, call)) {
      const table = tableIn(entry)
      if (table !== undefined) present.set(...table)
    }
  }
  const idsOf = (name: string): string[] =>
    [file.tables, present].flatMap(ids => ids.get(name) ?? [])
  const ranges = (part: Part): Range[] => rangesOf(part, idsOf)
  // Locks are merged, and never deleted: somebody may hold one.
  const within = new RangeSet(parts?.flatMap(ranges) ?? without(EVERYTHING, LOCK_KEYS))
  return { file, raw, call, within, rangesOf: ranges }
}

/** Each key of the mesh that the restore is about, and whether the export has it too. */
async function* compared({
  file,
  raw,
  call,
  within
}: Restoration): AsyncGenerator<[Uint8Array, boolean]> {
  const entries = file.entries(within)
  let next: Uint8Array | undefined = new Uint8Array()
  for (const { low, high } of within.ranges) {
    const bounds = { gte: toArray(low), lt: high === null ? undefined : toArray(high) }
    for await (const { key } of raw.scan(bounds, call)) {
      while (next !== undefined && Buffer.compare(next, key) < 0) {
        const found = await entries.next()
        next = found.done === true ? undefined : found.value.key
      }
      yield [key, next !== undefined && Buffer.compare(next, key) === 0]
    }
  }
  await entries.return(undefined)
}

/** Says what a restore without --replace will do. A table or facts cannot be made of two. */
async function forecast(restoration: Restoration): Promise<undefined> {
  const { file } = restoration
  const names = [...file.spaces].filter(prefix => prefix !== PLAIN_PREFIX).map(spaceOf)
  const wholes = [
    ...[...file.tables.keys()].map((name): Part => ({ kind: 'table', name })),
    ...names
      .filter(name => name.startsWith(FACTS_SPACES))
      .map((name): Part => ({ kind: 'facts', name: name.slice(FACTS_SPACES.length) }))
  ]
  const inWholes = new RangeSet(wholes.flatMap(restoration.rangesOf))
  const keys = { shared: 0, other: 0 }
  for await (const [key, isShared] of compared(restoration)) {
    keys[isShared ? 'shared' : 'other']++
    if (isShared || !inWholes.has(fromArray(key))) continue
    const [part] = wholes.filter(it => new RangeSet(restoration.rangesOf(it)).has(fromArray(key)))
    throw invalid(
      `Nothing was written: the mesh and the export each have their own version of ${describePart(part)}, and a mix would be neither. Give --replace, with --${part.kind} NAME to replace that alone; or name the other parts to restore.`
    )
  }
  if (keys.shared + keys.other === 0) return
  note(
    `The mesh is not empty. The export overwrites ${counted(keys.shared, 'key')}, and leaves ${counted(keys.other, 'other')}, which --replace would delete.`
  )
}

/** Resolves to their number. */
async function deleteOthers(restoration: Restoration): Promise<number> {
  const others: Uint8Array[] = []
  let deleted = 0
  const flush = async (): Promise<void> => {
    deleted += (
      await Promise.all(others.splice(0).map(key => restoration.raw.delete(key, restoration.call)))
    ).length
  }
  for await (const [key, isShared] of compared(restoration)) {
    if (!isShared && others.push(key) === REQUEST_KEYS) await flush()
  }
  await flush()
  return deleted
}

export async function restore(path: string, flags: RestoreFlags): Promise<void> {
  const asked = partsOf(flags)
  if (flags.check === true) {
    return await interruptibly(async signal => {
      const file = await checked(path, signal)
      const { keys, extras } = file
      const of = extras.only === undefined ? '' : ` of ${extras.only.map(describePart).join(', ')}`
      checkParts(file, asked ?? [])
      await printResult(
        flags,
        { keys },
        `The export is whole, and holds ${counted(keys, 'key')}${of}.`
      )
    })
  }
  await withMesh(flags, async (mesh, call, invite) => {
    const file = await checked(path, call.signal).catch((error: unknown) => {
      note('Nothing was written.')
      throw error
    })
    checkParts(file, asked ?? [])
    const parts = asked ?? file.extras.only
    const { raw } = internalsOf(mesh)
    const restoration = await restorationOf(file, parts, raw, call)
    const deleted = await withProgress(
      () => ({ text: 'Comparing the mesh with the file', share: file.share() }),
      async () => await (flags.replace === true ? deleteOthers(restoration) : forecast(restoration))
    )
    const load: typeof raw.load =
      parts === undefined ? (entries, options) => restoreEntries(mesh, entries, options) : raw.load
    const entries = file.entries(parts && restoration.within)
    const keys = await loadWithProgress({ load }, entries, call, 'key', () => file.share())
    const { invites } = file.extras
    if (invites !== undefined && asked === undefined) {
      await restoreInvites(mesh, invite, invites, { ...call, replace: flags.replace === true })
    }
    const besides = deleted === undefined ? '' : `, and deleted ${counted(deleted, 'other')}`
    await printResult(flags, { keys, deleted }, `Restored ${counted(keys, 'key')}${besides}.`)
  })
}

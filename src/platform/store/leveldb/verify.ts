// classic-level reads without checking LevelDB's checksums, and LevelDB skips damaged log records
// in silence. Either would turn damage into missing or old values, so the files are checked here
// before they are opened.
import type { Stats } from 'node:fs'
import { open, readdir, rm, stat } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { syncFolder, writeAtomically } from '../atomic-file.js'
import { isMissing } from '../failures.js'
import { VERIFY_AT_OPEN_BYTES } from '../limits.js'
import { Damage } from './cursor.js'
import { readLog, unpaddedLength } from './log.js'
import { fileName, LOG, readManifest } from './manifest.js'
import { verifyTable } from './table.js'

/**
 * Written at a clean stop, with the sizes of the files that grow. While it stands, none of them may
 * be torn.
 */
const CLOSED = 'CLOSED'

export interface Verified {
  /** Checks of the tables that were too many to read now. Those that are deleted by then pass. */
  later: Array<() => Promise<void>>
  /** The logs that LevelDB has to replay, the oldest first. */
  logs: Buffer[]
}

/** Throws `Damage` unless `location` holds a sound LevelDB, or none yet. */
export async function verify(
  location: string,
  mostBytes = VERIFY_AT_OPEN_BYTES
): Promise<Verified> {
  const names = await readdir(location)
  if (!names.some(name => name === 'CURRENT' || name === CLOSED || /\.(log|ldb)$/.test(name))) {
    return { later: [], logs: [] }
  }
  const check = checker(location)
  const crashed = !names.includes(CLOSED)
  if (!crashed) {
    const sizes = await sizesOfGrowingFiles(location)
    const expected = await check(CLOSED, bytes => bytes.toString())
    if (expected !== sizes) {
      throw new Damage(`the logs in ${basename(location)} are not as the last clean stop left them`)
    }
  }
  const current = await check('CURRENT', bytes => {
    if (!/^MANIFEST-\d+\n$/.test(bytes.toString())) throw new Damage('names no manifest')
    return bytes.toString().trim()
  })
  const { tables, firstLog } = await check(current, bytes => readManifest(bytes, crashed))
  const logNames = new Set(names.filter(name => LOG.test(name) && parseInt(name) >= firstLog))
  if (firstLog > 0) logNames.add(fileName(firstLog, 'log'))
  const logs: Buffer[] = []
  for (const name of [...logNames].sort((a, b) => parseInt(a) - parseInt(b))) {
    // A read of its own: in a log that is being written, one could find a later write, and yet
    // padding in the place of an earlier.
    const length = await check(name, unpaddedLength)
    await check(name, bytes => {
      const log = bytes.subarray(0, length)
      if (Array.from(readLog(log, crashed)).length > 0) logs.push(Buffer.from(log))
    })
  }
  const { mtimeMs } = await stat(join(location, current))
  return { later: await verifyTables(location, tables, mostBytes, mtimeMs), logs }
}

/**
 * The newest first: they are the ones that a crash may have touched. One that was written to after
 * the manifest, at `listedAtMs`, is never left for later.
 */
async function verifyTables(
  location: string,
  tables: ReadonlyMap<number, number>,
  mostBytes: number,
  listedAtMs: number
): Promise<Verified['later']> {
  const check = checker(location)
  const later: Verified['later'] = []
  let tableBytes = 0
  for (const [number, size] of [...tables].sort(([a], [b]) => b - a)) {
    const name = fileName(number, 'ldb')
    const checkTable = (): Promise<void> =>
      check(name, bytes => {
        if (bytes.length !== size) throw new Damage(`has ${bytes.length} bytes instead of ${size}`)
        verifyTable(bytes)
      })
    tableBytes += size
    const found = await statOf(join(location, name))
    if (tableBytes <= mostBytes || found?.size !== size || found.mtimeMs > listedAtMs) {
      await checkTable()
    } else {
      later.push(() =>
        checkTable().catch(async (error: unknown) => {
          if ((await statOf(join(location, name))) !== undefined) throw error
        })
      )
    }
  }
  return later
}

async function statOf(path: string): Promise<Stats | undefined> {
  try {
    return await stat(path)
  } catch (error) {
    if (isMissing(error)) return undefined
    throw error
  }
}

export async function markClosed(location: string): Promise<void> {
  await writeAtomically(join(location, CLOSED), await sizesOfGrowingFiles(location))
}

export async function unmarkClosed(location: string): Promise<void> {
  await rm(join(location, CLOSED), { force: true })
  await syncFolder(location)
}

async function sizesOfGrowingFiles(location: string): Promise<string> {
  const names = (await readdir(location))
    .filter(name => LOG.test(name) || name.startsWith('MANIFEST-'))
    .sort()
  const check = checker(location)
  let lines = ''
  for (const name of names) {
    const length = LOG.test(name)
      ? await check(name, unpaddedLength)
      : (await stat(join(location, name))).size
    lines += `${name} ${length}\n`
  }
  return lines
}

/**
 * Reads one file after another into the same buffer, and names the file in whatever is found wrong.
 */
function checker(location: string): <T>(name: string, inspect: (bytes: Buffer) => T) => Promise<T> {
  let buffer = Buffer.alloc(0)
  async function read(name: string): Promise<Buffer> {
    const file = await open(join(location, name))
    try {
      const { size } = await file.stat()
      if (size > buffer.length) buffer = Buffer.allocUnsafeSlow(Math.ceil(size * 1.25))
      for (let at = 0; ;) {
        const { bytesRead } = await file.read(buffer, at, size - at, at)
        at += bytesRead
        if (bytesRead === 0 || at === size) return buffer.subarray(0, at)
      }
    } finally {
      await file.close()
    }
  }
  return async (name, inspect) => {
    try {
      return inspect(await read(name))
    } catch (error) {
      if (!(error instanceof Damage) && !isMissing(error)) throw error
      throw new Damage(
        `${join(basename(location), name)} ${error instanceof Damage ? error.message : 'is missing'}`
      )
    }
  }
}

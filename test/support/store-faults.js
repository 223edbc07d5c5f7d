// A store whose newer table hides the older one, every way to read it, and ways to get between.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { chmodSync, closeSync, openSync, readdirSync, renameSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { isUnreadable } from '../../dist/errors.js'
import { EVERYTHING } from '../../dist/model/keys/range.js'
import { openHome } from '../../dist/platform/store/home.js'

export const KEEP = { erase: false }
export const KEYS = Array.from({ length: 600 }, (_, i) => `key ${String(i).padStart(3, '0')}`)
const NOBODY = 65534

/** A kilobyte that does not compress. */
export const valueOf = text =>
  createHash('shake256', { outputLength: 750 }).update(text).digest('base64')

const VALUES = KEYS.map(valueOf)

/** The older table has other values for half the keys and records. Only it reaches `first`. */
export async function writeSample(path) {
  const older = KEYS.filter((_, i) => i % 2 === 1)
  for (const [keys, values] of [
    [
      [...older, 'first'],
      [...older.map(() => 'old'), null]
    ],
    [KEYS, VALUES],
    [[], []]
  ]) {
    // Each opening turns the log into a table.
    const home = await openHome(path)
    const records = keys.map((key, i) => [key, values[i]])
    await home.store.write({ keys, values }, records)
    await home.close(KEEP)
  }
}

export function newestTable(path) {
  const tables = readdirSync(join(path, 'store')).filter(name => name.endsWith('.ldb'))
  return join(path, 'store', tables.sort().at(-1))
}

const valuesIn = async (entries, options) =>
  (await entries.page(EVERYTHING, { limit: 1e6, maxBytes: 1e9, ...options })).values

/** Each with what it has to give. */
function readersOf(store) {
  const ofEntries = (name, entries) => [
    [`${name}: get`, () => entries.get(KEYS[1]), VALUES[1]],
    [`${name}: whole page`, () => valuesIn(entries, {}), VALUES],
    [`${name}: page to a limit`, () => valuesIn(entries, { limit: 5 }), VALUES.slice(0, 5)],
    [`${name}: page to a size`, () => valuesIn(entries, { maxBytes: 1 }), VALUES.slice(0, 1)],
    [`${name}: reverse`, () => valuesIn(entries, { limit: 1, reverse: true }), VALUES.slice(-1)]
  ]
  const names = async () => (await store.recordNames({ low: '', high: 'z' }, 5)).keys
  return [
    ...ofEntries('store', store),
    ...ofEntries('pin', store.pin()),
    ['recordNames', names, KEYS.slice(0, 5)],
    ['records', () => store.records('key'), KEYS.map((key, i) => [key, VALUES[i]])]
  ]
}

export async function assertReadsFail(store, expected) {
  for (const [name, read] of readersOf(store))
    await assert.rejects(async () => read(), expected, name)
}

export async function assertReadsWork(store) {
  for (const [name, read, expected] of readersOf(store))
    assert.deepEqual(await read(), expected, name)
}

/** Each keeps `table` from being opened, and returns the function that ends that. */
export const OBSTACLES = {
  EMFILE() {
    const descriptors = []
    assert.throws(
      () => {
        for (;;) descriptors.push(openSync(process.execPath))
      },
      { code: 'EMFILE' }
    )
    return () => descriptors.forEach(descriptor => closeSync(descriptor))
  },
  EACCES(table) {
    const isRoot = process.geteuid() === 0
    chmodSync(dirname(dirname(table)), 0o755)
    chmodSync(table, 0)
    if (isRoot) process.seteuid(NOBODY)
    return () => {
      if (isRoot) process.seteuid(0)
      chmodSync(table, 0o644)
    }
  },
  ENOENT(table) {
    renameSync(table, `${table}.aside`)
    return () => renameSync(`${table}.aside`, table)
  }
}

export async function readPast(obstacle, path) {
  const home = await openHome(path)
  // With the older table open, there are wrong answers to be had.
  assert.equal(home.store.get('first'), undefined)
  const end = OBSTACLES[obstacle](newestTable(path))
  try {
    await assertReadsFail(home.store, isUnreadable)
  } finally {
    end()
  }
  await assertReadsWork(home.store)
  await home.store.write({ keys: ['still'], values: ['usable'] }, [])
  await home.close(KEEP)
}

/** Opens the directory, and gives all its values. */
export async function contentsOf(path) {
  const home = await openHome(path)
  try {
    return (await home.store.page(EVERYTHING, { limit: 1e6, maxBytes: 1e9 })).values
  } finally {
    await home.close(KEEP)
  }
}

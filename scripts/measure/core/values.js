// Random values of 1 MiB, beside what the disk takes to keep three copies of them.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { mkdtemp, open, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { LEVELDB_SIZES } from '../../../dist/platform/store/limits.js'
import { keyOf, timed } from '../../bench/timing.js'
import { outcomeOf, withMesh } from '../mesh.js'

/** Each value is appended to three files at once, and synced before the next. */
async function bareRate(all) {
  const dir = await mkdtemp(join(tmpdir(), 'rangemesh-bare-'))
  const files = await Promise.all(['a', 'b', 'c'].map(name => open(join(dir, name), 'a')))
  try {
    const ms = await timed(async () => {
      for (const value of all)
        await Promise.all(files.map(file => file.appendFile(value).then(() => file.datasync())))
    })
    return (1000 * all.length) / ms
  } finally {
    await Promise.all(files.map(file => file.close()))
    await rm(dir, { recursive: true })
  }
}

/** The same with three LevelDBs, which also sum each value, and rewrite it as they compact. */
async function levelRate(all) {
  const dir = await mkdtemp(join(tmpdir(), 'rangemesh-level-'))
  const options = { ...LEVELDB_SIZES, valueEncoding: 'buffer' }
  const stores = ['a', 'b', 'c'].map(name => new ClassicLevel(join(dir, name), options))
  try {
    const ms = await timed(async () => {
      for (const [i, value] of all.entries())
        await Promise.all(stores.map(store => store.put(keyOf(i), value, { sync: true })))
    })
    return (1000 * all.length) / ms
  } finally {
    await Promise.all(stores.map(store => store.close()))
    await rm(dir, { recursive: true })
  }
}

function putAll(all, atOnce) {
  return withMesh({ peers: 3 }, 1000, async (_, db) => {
    const space = db.space('large', { values: 'bytes' })
    const outcomes = { done: 0 }
    const queue = all.entries()
    const caller = async () => {
      for (const [i, value] of queue) {
        const outcome = await outcomeOf(space.put(keyOf(i), value))
        outcomes[outcome] = (outcomes[outcome] ?? 0) + 1
      }
    }
    const ms = await timed(() => Promise.all(Array.from({ length: atOnce }, caller)))
    assert.ok((await space.count()) >= outcomes.done)
    return { ...outcomes, perSecond: (1000 * outcomes.done) / ms }
  })
}

export async function values(scale) {
  const all = Array.from({ length: Math.ceil(200 * scale) }, () => randomBytes(2 ** 20))
  const [bare, level] = [await bareRate(all), await levelRate(all)]
  const [fourAtATime, allAtOnce] = [await putAll(all, 4), await putAll(all, all.length)]
  return {
    'rate ÷ three bare synced copies': fourAtATime.perSecond / bare,
    'rate ÷ three bare LevelDBs': fourAtATime.perSecond / level,
    'failed, of all at once': all.length - allAtOnce.done,
    bare: { perSecond: bare },
    level: { perSecond: level },
    fourAtATime,
    allAtOnce
  }
}

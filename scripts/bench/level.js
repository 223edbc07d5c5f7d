// One embedded peer beside the LevelDB that it stands on: what a user of Level gives up.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { current } from '../../test/support/released.js'

const SYNCED = { sync: true }

function scratchDirectory() {
  const dir = mkdtempSync(join(tmpdir(), 'rangemesh-bench-'))
  process.once('exit', () => rmSync(dir, { recursive: true, force: true }))
  return dir
}

export async function startEmbedded(version = current()) {
  const { createPeer } = await version.load('rangemesh')
  const db = await createPeer({ dir: scratchDirectory() })
  return {
    put: (key, value) => db.put(key, value),
    get: key => db.get(key),
    scan: (gte, limit, lt) => db.scan({ gte, lt, limit }).toArray(),
    load: entries => db.load(entries),
    settle: () => db.settled(),
    stop: () => db.close()
  }
}

export async function startLevel() {
  const db = new ClassicLevel(scratchDirectory())
  await db.open()
  return {
    put: (key, value) => db.put(key, value, SYNCED),
    get: key => db.get(key),
    async scan(gte, limit, lt) {
      const entries = await db.iterator({ gte, lt, limit }).all()
      return entries.map(([key, value]) => ({ key, value }))
    },
    load: entries =>
      db.batch(
        entries.map(entry => ({ type: 'put', ...entry })),
        SYNCED
      ),
    settle() {},
    stop: () => db.close()
  }
}

import assert from 'node:assert/strict'
import { packEntry, parseEntry } from '../../../dist/core/peer/holding/journal-record.js'
import { pack } from '../../../dist/model/keys/packed.js'
import { simulate } from '../../simulation/mesh.js'
import { filled, keyOf, settledAndEqual } from '../../simulation/stories.js'

const MiB = 1024 * 1024

function journalBytes({ disk }) {
  const texts = [...disk.records].filter(([name]) => name.startsWith('journal/'))
  return texts.reduce((bytes, [, text]) => bytes + text.length, 0)
}

/** Stops a copy of the first range. */
async function withOneAway(mesh) {
  const db = await filled(mesh, 3, 30, { graceMs: 600_000 })
  const away = mesh.machineOf(mesh.spanOf(keyOf(0)).copies[0])
  await db.configure({ slack: 1_000_000 })
  await mesh.stop(away)
  return { db, away, owner: mesh.ownerOf(keyOf(0)) }
}

describe('the journal, while a holder is away', () => {
  it('keeps no watched values, and still lets that holder catch up', () =>
    simulate(async mesh => {
      const { db, away, owner } = await withOneAway(mesh)
      const watch = await db.watch({ prefix: keyOf(1) })
      for (let i = 0; i < 40; i++) await db.put(keyOf(0), String(i).padEnd(MiB))
      assert.ok(journalBytes(owner) < 3 * MiB, `${journalBytes(owner)} bytes`)
      watch.close()
      await mesh.start(away)
      await settledAndEqual(mesh, db)
      assert.equal(mesh.reached.get('copied anew'), undefined)
    }))

  it('is bounded in bytes, through restarts too', () =>
    simulate(async mesh => {
      const { db, away, owner } = await withOneAway(mesh)
      const long = Array.from({ length: 1000 }, (_, i) => ({
        key: `a${i}`.padEnd(4000),
        value: ''
      }))
      for (let round = 0; round < 8; round++) {
        await db.load(long)
        assert.ok(journalBytes(owner) < 20 * MiB, `${journalBytes(owner)} bytes`)
        mesh.crash(owner)
        await mesh.start(owner)
      }
      await mesh.start(away)
      await settledAndEqual(mesh, db)
    }))
})

describe('a stored journal entry', () => {
  const keys = pack(['\0'.repeat(1000), '\n"\xff'])
  const rest = { seq: 7, size: { keys: 2, bytes: 9 }, values: null, marks: [], receipts: [] }
  const entry = { ...rest, fenced: ['\n'], watchMs: 0, keys }

  it('takes a byte for each byte of its keys', () => {
    assert.ok(packEntry(entry).length < keys.length + 200)
    assert.deepEqual(parseEntry('journal/', packEntry(entry)), entry)
  })

  it('is read in format 1 too', () => {
    assert.deepEqual(parseEntry('journal/', `1${JSON.stringify(entry)}`), entry)
  })

  it('is refused if it is cut short, or of a later format', () => {
    const text = packEntry(entry)
    for (const cut of [text.slice(0, -1), text.split('\n')[0]]) {
      assert.throws(() => parseEntry('journal/', cut), { code: 'CORRUPT' })
    }
    assert.throws(() => parseEntry('journal/', `3${text.slice(1)}`), { code: 'INCOMPATIBLE' })
  })
})

import assert from 'node:assert/strict'
import { visibleParts } from '../../../dist/core/peer/log/floors.js'
import { packEntries, parseEntries } from '../../../dist/core/peer/log/log-records.js'
import { pack } from '../../../dist/model/keys/packed.js'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf, settledAndEqual } from '../../simulation/stories.js'

const MiB = 1024 * 1024

function logBytes({ disk }) {
  const texts = [...disk.records].filter(([name]) => name.startsWith('log/'))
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

describe('the log, while a holder is away', () => {
  it('keeps no watched values, and still lets that holder catch up', () =>
    simulate(async mesh => {
      const { db, away, owner } = await withOneAway(mesh)
      const watch = await db.watch({ prefix: keyOf(1) })
      for (let i = 0; i < 40; i++) await db.put(keyOf(0), String(i).padEnd(MiB))
      assert.ok(logBytes(owner) < 3 * MiB, `${logBytes(owner)} bytes`)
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
        assert.ok(logBytes(owner) < 20 * MiB, `${logBytes(owner)} bytes`)
        mesh.crash(owner)
        await mesh.start(owner)
      }
      await mesh.start(away)
      await settledAndEqual(mesh, db)
    }))

  it('brings that holder only what it missed, although its ranges were cut and merged', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 900, { graceMs: 600_000 })
      const away = mesh.ownerOf(keyOf(899))
      await mesh.stop(away)
      const { shifts } = mesh.layout.moved
      await db.load(entries(200).map(({ key }) => ({ key: `a${key}`, value: 'new' })))
      await mesh.until(() => mesh.layout.moved.shifts > shifts)
      await db.configure({ slack: 1_000_000 })
      await mesh.world.sleep(3000)
      let received = 0
      mesh.on('stored', machine => (received += Number(machine === away)))
      await mesh.start(away)
      await settledAndEqual(mesh, db)
      assert.ok(received < 300, `${received} keys were sent`)
    }))
})

describe('the log', () => {
  it('lets a transaction commit whose owner has restarted since its read', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 10)
      let runs = 0
      await db.transaction(async tx => {
        tx.put('copy', await tx.get(keyOf(1)))
        if (++runs > 1) return
        await db.put(keyOf(2), 'new')
        mesh.crash(mesh.machines[0])
        await mesh.start(mesh.machines[0])
      })
      assert.equal(runs, 1)
    }))

  it('gives its room back once the writes have stopped', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 10)
      for (let i = 0; i < 200; i++) await db.put(keyOf(1), 'new')
      await mesh.world.sleep(130_000)
      assert.ok(logBytes(mesh.machines[0]) < 300)
    }))

  it('wakes only the watches that a batch concerns, and starts them with one batch', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 10)
      const watcher = mesh.client().db
      const asked = { changes: 0, replicate: 0 }
      mesh.wire.on('request', ({ request }) => asked[request.type]++)
      const watches = []
      for (let i = 0; i < 100; i++) watches.push(await watcher.watch({ prefix: `a${i}/` }))
      assert.equal(asked.replicate, 1)
      await mesh.world.sleep(100)
      asked.changes = 0
      for (let i = 0; i < 50; i++) await db.put('a', 'new').then(() => mesh.world.sleep(100))
      await db.put('a7/', 'new')
      const { value } = await watches[7][Symbol.asyncIterator]().next()
      assert.deepEqual([value.key, asked.changes <= 1], ['a7/', true])
    }))
})

describe('a record of the log', () => {
  const keys = pack(['\0'.repeat(1000), '\n"\xff'])
  const entry = { low: '', high: 'm', seq: 7, keys, values: null, fenced: ['\n'] }

  const textOf = entries => packEntries('log/', entries)[1]

  it('takes a byte for each byte of its keys', () => {
    assert.ok(textOf([entry]).length < keys.length + 100)
    assert.deepEqual(parseEntries('log/', textOf([entry, entry])), [entry, entry])
  })

  it('is refused if it is cut short, or of a later format', () => {
    const text = textOf([entry])
    for (const cut of [text.slice(0, -1), text.split('\n')[0]]) {
      assert.throws(() => parseEntries('log/', cut), { code: 'CORRUPT' })
    }
    assert.throws(() => parseEntries('log/', `2${text.slice(1)}`), { code: 'INCOMPATIBLE' })
  })

  it('does not count for keys that the peer has given up since, and been sent anew', () => {
    const floors = [
      { low: '', high: 'f', seq: 3, from: 0 },
      { low: 'f', high: null, seq: 3, from: 20 }
    ]
    assert.deepEqual(visibleParts(floors, entry, 19), [{ low: '', high: 'f' }])
    assert.deepEqual(visibleParts(floors, entry, 20), [{ low: '', high: 'm' }])
  })
})

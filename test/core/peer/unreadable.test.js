import assert from 'node:assert/strict'
import { contains } from '../../../dist/model/keys/range.js'
import { holds, isSlow } from '../../../dist/model/layout/layout.js'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf, settledAndEqual } from '../../simulation/stories.js'

function logOf(mesh) {
  const lines = []
  mesh.on('log', (_, line) => lines.push(line))
  return lines
}

/** Every read that touches this key fails, until the function returned is called. */
function hide({ disk }, key) {
  disk.isUnreadable = range => range !== undefined && contains(range, 'k' + key)
  return () => (disk.isUnreadable = () => false)
}

describe('a peer that cannot read its disk', () => {
  it('fails only the calls that need that read, says why, and goes on', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 100)
      const log = logOf(mesh)
      const mend = hide(mesh.machines[0], keyOf(50))
      const [other, options] = [mesh.client().db, { timeout: 1000 }]
      const error = { code: 'UNAVAILABLE', message: /p0 cannot read its disk/ }
      await Promise.all([
        assert.rejects(db.put(keyOf(50), 'new', options), error),
        assert.rejects(db.get(keyOf(50), options), error),
        assert.rejects(db.scan(options).toArray(), error),
        assert.rejects(db.clear({ gte: keyOf(49), ...options }), error),
        other.put(keyOf(1), 'old', options)
      ])
      assert.deepEqual((await db.status()).reasons, [
        'p0 is unable to read its disk; its log says why'
      ])
      const scan = db.scan().toArray()
      mesh.world.after(2000, mend)
      assert.deepEqual(await scan, entries(100))
      await settledAndEqual(mesh, db)
      assert.deepEqual(log, [
        'EMFILE: too many open files. This peer keeps trying.',
        'This peer can read its disk again.'
      ])
    }))

  it('hands over nothing until it can hand over everything', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 300)
      const mend = hide(mesh.machines[0], keyOf(150))
      await mesh.add()
      assert.deepEqual(mesh.layout.spans[0].copies, [])
      mend()
      await settledAndEqual(mesh, db)
      assert.deepEqual(await db.scan().toArray(), entries(300))
    }))

  it('stops cleanly although it cannot pass on its last copy', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 300)
      const [first] = mesh.machines
      const mend = hide(first, keyOf(150))
      await mesh.add()
      await mesh.stop(first)
      mend()
      await mesh.start(first)
      await settledAndEqual(mesh, db)
      assert.deepEqual(await db.scan().toArray(), entries(300))
    }))

  it('is set aside if that lasts, so that a copy serves its keys, and is taken back', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 300)
      const owner = mesh.ownerOf(keyOf(150))
      const mend = hide(owner, keyOf(150))
      assert.equal(await db.get(keyOf(150)), 'old')
      assert.ok(isSlow(mesh.layout, owner.id))
      mend()
      await mesh.until(() => mesh.layout.spans.every(span => holds(span, owner.id)))
      await settledAndEqual(mesh, db)
    }))
})

describe('an owner whose disk lacks a key that it accounts for', () => {
  it('passes the loss to no new holder, tries ever less often, and says what to do', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 300)
      const [{ disk }] = mesh.machines
      const key = 'k' + keyOf(150)
      disk.data.delete(key)
      disk.keys.splice(disk.keys.indexOf(key), 1)
      mesh.world.spawn(mesh.add())
      await mesh.world.sleep(60_000)
      assert.deepEqual(mesh.layout.spans[0].copies, [])
      assert.ok(mesh.reached.get('refused a copy that differs') < 10)
      const { settled, reasons } = await db.status()
      assert.equal(settled, false)
      assert.match(reasons.join(), /p0 is unable to copy the first range.*export and restore/)
    }))
})

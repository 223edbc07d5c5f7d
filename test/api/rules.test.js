import assert from 'node:assert/strict'
import { connect } from 'rangemesh'
import { blobs } from 'rangemesh/blobs'
import { facts } from 'rangemesh/facts'
import { tables } from 'rangemesh/tables'
import { encodeTuple } from '../../dist/model/keys/tuple.js'
import { scope } from '../support/edge.js'
import { sharedMesh } from '../support/shared-mesh.js'

const FORBIDDEN = { code: 'FORBIDDEN' }

describe('the rules of an invite', () => {
  const mesh = sharedMesh(1)
  const { closing } = scope()
  let count = 0
  const invite = options => mesh.client.createInvite({ name: `guest ${count++}`, ...options })
  const guest = async (...rules) => closing(connect(await invite({ rules })))

  it('are refused with their place and cause, if malformed', async () => {
    const good = { space: 'chat', access: 'read' }
    for (const [rule, message] of [
      [null, /rules\[1\]: A rule is an object/],
      [{ ...good, prefx: 'a' }, /rules\[1\]: .*no field "prefx"/],
      [{ access: 'read' }, /rules\[1\]: .*exactly one of space/],
      [{ ...good, blobs: 'photos' }, /exactly one/],
      [{ ...good, space: undefined }, /rules\[1\]\.space: A space needs a name/],
      [{ ...good, space: 'rangemesh/locks' }, /rules\[1\]\.space: .*reserved/],
      [{ ...good, access: 'all' }, /rules\[1\]\.access/],
      [{ ...good, prefix: undefined }, /rules\[1\]\.prefix: .*not undefined/],
      [{ ...good, prefix: ['a', undefined] }, /rules\[1\]\.prefix\[1\]: Cannot store undefined/],
      [{ ...good, prefix: '\ud800' }, /rules\[1\]\.prefix: .*surrogate/],
      [{ ...good, prefix: 'a'.repeat(4097) }, /longer than any key/],
      [{ blobs: 'photos', prefix: ['a'], access: 'read' }, /is a string/],
      [{ facts: 'shop', prefix: 'a', access: 'read' }, /has no prefix/],
      [{ tables: false, access: 'read' }, /rules\[1\]\.tables/]
    ]) {
      await assert.rejects(invite({ rules: [good, rule] }), { code: 'INVALID_ARGUMENT', message })
    }
    await assert.rejects(invite({ rules: [] }), /cover nothing/)
    await assert.rejects(invite({ rules: [good], access: 'write' }), /in place of access/)
    await assert.rejects(invite({ rules: Array(257).fill(good) }), /256 rules/)
    await assert.rejects(invite({ rules: [good], bytesPerHour: '1GB' }), /bytesPerHour/)
  })

  it('come with a quota unless that is turned off, and are listed with its use', async () => {
    const rules = [{ space: 'notes', prefix: 'é/', access: 'write' }]
    const db = await closing(connect(await invite({ name: 'listed', rules })))
    await db.space('notes').put('é/1', 'x'.repeat(90))
    const listed = async () => (await mesh.client.invites()).find(({ name }) => name === 'listed')
    const info = { name: 'listed', access: 'write', spaces: ['notes'], rules, expiresAt: null }
    assert.deepEqual(await listed(), { ...info, bytesPerHour: 1e9, usedBytes: 100 })
    await mesh.client.updateInvite('listed', { bytesPerHour: Infinity })
    assert.equal((await listed()).bytesPerHour, null)
    await assert.rejects(db.updateInvite('listed', { rules }), FORBIDDEN)
  })

  it('hold for whichever call comes first after they are widened', async () => {
    const firsts = [
      space => space.ttl('k'),
      space => space.get('k'),
      space => space.count(),
      space => space.expire('k', 60_000),
      space => space.put('k', 'v')
    ]
    const rules = [{ space: 'narrow', access: 'read' }]
    const db = await closing(connect(await invite({ name: 'widened', rules })))
    for (const [i, call] of firsts.entries()) {
      const space = `wider-${i}`
      await mesh.client.space(space).put('k', 'v', { ttl: 60_000 })
      await assert.rejects(call(db.space(space)), FORBIDDEN)
      await mesh.client.updateInvite('widened', { rules: [{ space, access: 'write' }] })
      await assert.doesNotReject(call(db.space(space)))
    }
  })

  it('let no key be written that only starts like a tuple', async () => {
    const db = await guest({ space: 'chat', prefix: ['a', null, 'ada'], access: 'write' })
    const put = key => db.space('chat', { keys: 'bytes' }).put(Buffer.from(key, 'latin1'), '')
    await put(encodeTuple(['a', 1, 'ada']))
    await assert.rejects(put(encodeTuple(['a', 1, 'ada']) + '?'), FORBIDDEN)
    await assert.rejects(put(encodeTuple(['a', '\u00e9', 'ada']).replace('\xa9', '')), FORBIDDEN)
  })

  it('may name blobs, facts and tables', async () => {
    await (await tables(mesh.client).create('numbers')).insert([{ id: 1 }])
    await blobs(mesh.client, 'photos').put('bob/1', Uint8Array.of(1))
    const db = await guest(
      { blobs: 'photos', prefix: 'ada/', access: 'write' },
      { facts: 'shop', access: 'write' },
      { tables: true, access: 'read' }
    )
    const photos = blobs(db, 'photos')
    const bytes = new Uint8Array(1_200_000).fill(7)
    await photos.put('ada/1', bytes)
    await photos.put('ada/1', bytes)
    assert.equal((await (await photos.get('ada/1')).bytes()).length, bytes.length)
    assert.equal((await photos.list({ prefix: 'ada/' }).toArray()).length, 1)
    await photos.delete('ada/1')
    await assert.rejects(photos.get('bob/1'), FORBIDDEN)
    await assert.rejects(photos.put('bob/2', bytes), FORBIDDEN)
    await assert.rejects(photos.list().toArray(), FORBIDDEN)
    await facts(db, 'shop').write(tx => tx.create('ITEM'))
    const numbers = await tables(db).open('numbers')
    assert.deepEqual(await numbers.select().toArray(), [{ id: 1 }])
    await assert.rejects(numbers.insert([{ id: 2 }]), FORBIDDEN)
  })
})

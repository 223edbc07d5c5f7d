import assert from 'node:assert/strict'
import { cpSync } from 'node:fs'
import { connect, createPeer } from 'rangemesh'
import { facts } from 'rangemesh/facts'
import { tables } from 'rangemesh/tables'
import { internalsOf } from '../../dist/core/client/internals.js'
import { formatInvite, parseInvite } from '../../dist/platform/net/invite.js'
import { readMemberProfile } from '../../dist/platform/store/directory.js'
import { scope, until } from '../support/edge.js'
import { numbered, sharedMesh, spread } from '../support/shared-mesh.js'

const FORBIDDEN = { code: 'FORBIDDEN' }
const UNAUTHORIZED = { code: 'UNAUTHORIZED' }

describe('a limited invite', () => {
  const mesh = sharedMesh(3, { slack: 4 })
  const { closing } = scope()
  let count = 0
  async function guest(options) {
    const invite = await mesh.client.createInvite({ name: `guest ${count++}`, ...options })
    return closing(connect(invite))
  }

  before(async () => {
    await mesh.client.space('menu').load(numbered('dish', 30))
    await spread(mesh.client, mesh.client.space('payroll'), numbered('salary', 90))
  })

  it('reads its spaces and no others, also in one turn, and writes none', async () => {
    const db = await guest({ access: 'read', spaces: ['menu'] })
    const menu = db.space('menu')
    const [own, other] = [menu.get('dish00001'), db.space('payroll').get('salary00001')]
    await assert.rejects(other, { ...FORBIDDEN, message: /does not cover this space/ })
    assert.equal(await own, '1')
    assert.equal(await menu.transaction(async tx => (await tx.scan().toArray()).length), 30)
    await assert.rejects(menu.put('dish', 'x'), { ...FORBIDDEN, message: /may only read/ })
    await assert.rejects(menu.clear({ prefix: '' }), FORBIDDEN)
    await assert.rejects(menu.lock('kitchen'), FORBIDDEN)
    await assert.rejects(db.count(), FORBIDDEN)
    await assert.rejects(db.space('payroll').watch(), FORBIDDEN)
  })

  it('does all that a writer can in its spaces, and nothing of a batch that leaves them', async () => {
    const db = await guest({ access: 'write', spaces: [null, 'zoo'] })
    const watch = await db.space('zoo').watch()
    await db.transaction(tx => {
      tx.put('near', 'a')
      tx.space('zoo').put('far', 'b', { ttl: 60_000 })
    })
    for await (const { key } of watch) if (key === 'far') break
    assert.deepEqual([await db.increment('n'), await db.compareAndSet('n', '1', '5')], [1, true])
    await (await db.lock('job')).release()
    const straying = db.transaction(tx => {
      tx.put('near', 'changed')
      tx.space('menu').put('dish00001', 'changed')
    })
    await assert.rejects(straying, FORBIDDEN)
    const view = await db.snapshot()
    await db.put('near', 'later')
    assert.deepEqual([await view.get('near'), await view.space('zoo').count()], ['a', 1])
    await assert.rejects(view.space('payroll').count(), FORBIDDEN)
    await view.close()
  })

  it('shows in a status no key, bound or count of other spaces', async () => {
    assert.match(JSON.stringify(await mesh.client.status()), /payroll/)
    const status = await (await guest({ access: 'read', spaces: ['menu'] })).settled()
    assert.doesNotMatch(JSON.stringify(status), /payroll|salary/)
    assert.deepEqual(
      status.peers.map(({ state, keys }) => [state, keys]),
      Array(3).fill(['up', 0])
    )
  })

  it('makes no member or invite, and changes no setting, even if it may write all', async () => {
    const invite = await mesh.client.createInvite({ name: 'writer', access: 'write' })
    const db = await closing(connect(invite))
    await assert.rejects(createPeer({ join: invite }), FORBIDDEN)
    await assert.rejects(db.configure({ epsilon: 1 }), FORBIDDEN)
    await assert.rejects(db.createInvite({ name: 'more', access: 'read' }), FORBIDDEN)
    await assert.rejects(db.invites(), FORBIDDEN)
    await assert.rejects(db.revokeInvite('writer'), FORBIDDEN)
    await assert.rejects(db.rotateSecret(), FORBIDDEN)
    await assert.rejects(internalsOf(db).leave(mesh.peers[0].name), FORBIDDEN)
  })

  it('covers tables and facts only if it names them', async () => {
    const writer = await guest({ access: 'write', tables: true, facts: ['films'] })
    const rows = Array.from({ length: 40 }, (_, id) => ({ id, odd: id % 2 }))
    await (await tables(writer).create('numbers', { grid: ['id'] })).insert(rows)
    await facts(writer, 'films').write(tx => tx.create('MOVIE'))
    await assert.rejects(writer.get('plain'), FORBIDDEN)
    const reader = await guest({ access: 'read', tables: true })
    const table = await tables(reader).open('numbers')
    const snapshot = await reader.snapshot()
    const groups = await table.select({}, { snapshot }).group(['odd'], { n: 'count' })
    assert.deepEqual(
      groups.map(({ n }) => n),
      [20, 20]
    )
    await assert.rejects(table.insert([{ id: 99 }]), FORBIDDEN)
    await assert.rejects(facts(reader, 'films').objectsIn('MOVIE').toArray(), FORBIDDEN)
    const other = await guest({ access: 'read', spaces: ['menu'] })
    await assert.rejects(tables(other).open('numbers'), FORBIDDEN)
  })

  it('is listed until it is revoked, which ends its watches, and its name is then free', async () => {
    const { client } = mesh
    const kiosk = { name: 'kiosk', access: 'read', spaces: ['menu'] }
    const invite = await client.createInvite(kiosk)
    const listed = async () => (await client.invites()).filter(({ name }) => name === 'kiosk')
    assert.deepEqual(await listed(), [{ ...kiosk, expiresAt: null }])
    await assert.rejects(client.createInvite(kiosk), /There is an invite called "kiosk"/)
    const db = await closing(connect(invite))
    const watch = await db.space('menu').watch()
    const watching = assert.rejects(watch[Symbol.asyncIterator]().next(), UNAUTHORIZED)
    await client.revokeInvite('kiosk')
    await assert.rejects(db.space('menu').get('dish00001'), UNAUTHORIZED)
    await watching
    assert.deepEqual(await listed(), [])
    await assert.rejects(client.revokeInvite('kiosk'), { code: 'INVALID_ARGUMENT' })
    await client.createInvite(kiosk)
    await assert.rejects(connect(invite), UNAUTHORIZED)
  })

  it('ends by itself, and opens nothing under the id of another grant', async () => {
    const brief = await mesh.client.createInvite({ name: 'brief', access: 'read', expiresInMs: 1 })
    await assert.rejects(connect(brief), UNAUTHORIZED)
    const wide = parseInvite(await mesh.client.createInvite({ name: 'wide', access: 'write' }))
    const pass = { ...parseInvite(brief).pass, grant: wide.pass.grant }
    await assert.rejects(connect(formatInvite({ ...wide, pass })), UNAUTHORIZED)
  })

  it('is not made from options that would widen it by mistake', async () => {
    for (const wrong of [{ space: ['menu'] }, { spaces: [] }, { spaces: 'menu' }, { access: 1 }]) {
      const making = mesh.client.createInvite({ name: 'wrong', access: 'read', ...wrong })
      await assert.rejects(making, { code: 'INVALID_ARGUMENT' })
    }
  })
})

describe('changing the secret', () => {
  const { closing, dir } = scope()
  const open = options => closing(createPeer(options))

  it('fails no request on the members, and ends every earlier invite', async () => {
    const path = dir()
    const a = await open({ dir: path })
    const old = a.invite
    const peers = [a, await open({ join: old }), await open({ join: old })]
    const [operator, stale] = [await closing(connect(old)), await closing(connect(old))]
    const limited = await a.createInvite({ name: 'kiosk', access: 'read' })
    const guest = await closing(connect(limited))
    let isOver = false
    const counting = peers.map(async peer => {
      let count = 0
      for (; !isOver; count++) await peer.increment(peer.name)
      assert.equal(await peer.get(peer.name), String(count))
    })
    const fresh = await operator.rotateSecret()
    const fresher = await peers[1].rotateSecret().finally(() => (isOver = true))
    await Promise.all(counting)
    for (const db of [stale, guest, operator]) await assert.rejects(db.get('k'), UNAUTHORIZED)
    for (const it of [old, limited, fresh]) await assert.rejects(connect(it), UNAUTHORIZED)
    await assert.rejects(createPeer({ join: old }), UNAUTHORIZED)
    for (const invite of [fresher, peers[2].invite, (await readMemberProfile(path)).invite]) {
      assert.deepEqual(await (await closing(connect(invite))).invites(), [])
    }
  })

  it('lets a member that was down come back with the new invite, but no stolen directory', async () => {
    const [first, down, robbed, stolen] = [dir(), dir(), dir(), dir()]
    const a = await open({ dir: first })
    const old = a.invite
    const [b, c] = [await open({ dir: down, join: old }), await open({ dir: robbed, join: old })]
    await open({ join: old })
    await a.put('kept', 'yes')
    await c.close()
    cpSync(robbed, stolen, { recursive: true })
    await internalsOf(a).forget(c.name)
    await a.settled()
    await b.close()
    const { invite, leftOut } = await internalsOf(a).rotate()
    assert.deepEqual(leftOut, [b.name])
    const run = async path => (await open({ dir: path })).closed
    await assert.rejects(run(stolen), UNAUTHORIZED)
    await assert.rejects(connect((await readMemberProfile(stolen)).invite), UNAUTHORIZED)
    await assert.rejects(run(down), { ...UNAUTHORIZED, message: /with the new invite/ })
    const back = await open({ dir: down, join: invite })
    await until(async () => (await a.status()).peers.every(({ state }) => state === 'up'))
    assert.deepEqual([back.name, await back.get('kept')], [b.name, 'yes'])
    // Its start script may still have the invite that it first joined with.
    await back.close()
    assert.equal(await (await open({ dir: down, join: old })).get('kept'), 'yes')
  })
})

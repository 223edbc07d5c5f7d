// The last release itself writes data for this one to open, and meets it on the network. What the
// release before it wrote is in test/compatibility/.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { connect, createPeer } from 'rangemesh'
import { PROTOCOL } from '../../dist/model/protocol/version.js'
import { VERSION } from '../../dist/version.js'
import { check, checkExpiring, checkKeyed, GRANT, NAMES } from '../compatibility/contents.js'
import { run } from '../support/command-line.js'
import { scope, until } from '../support/edge.js'
import { BUILD_TIMEOUT_MS, released } from '../support/released.js'

const PATIENT = { timeout: 50_000 }
/** A call that waited out its timeout would outlast the test. */
const AT_ONCE = { timeout: 600_000 }
const BOTH = `rangemesh 0.1.0 (protocol 2), and this is rangemesh ${VERSION} (protocol ${PROTOCOL})`
const namesBoth = error => error.code === 'INCOMPATIBLE' && error.message.includes(BOTH)

describe('the last release', function () {
  this.timeout(120_000)
  const { dir, closing } = scope()
  let old

  before(async function () {
    this.timeout(BUILD_TIMEOUT_MS)
    const { bin, load } = await released()
    // Its own copy of the contents writes through its own facts and tables.
    old = { bin, ...(await load('./test/compatibility/contents.js')), ...(await load('rangemesh')) }
    assert.notEqual(old.connect, connect)
  })

  async function startMesh(create, folder, open = closing) {
    const peers = []
    for (const name of NAMES) {
      peers.push(await open(create({ dir: join(folder, name), name, join: peers.at(0)?.invite })))
    }
    await peers[0].settled(PATIENT)
    return peers
  }

  async function command(args, options) {
    const { status, stdout, stderr } = await run(args, options)
    assert.equal(status, 0, stderr)
    return stdout
  }

  describe('has left a mesh and an export', () => {
    const shared = scope(after)
    let folder, invite, limitedInvite

    before(async () => {
      folder = shared.dir()
      const peers = await startMesh(old.createPeer, folder, shared.closing)
      for (const fill of [old.fill, old.fillExpiring, old.fillKeyed]) await fill(peers[0])
      limitedInvite = await peers[0].createInvite(GRANT)
      await peers[0].settled(PATIENT)
      invite = peers[0].invite
      await command(['export', join(folder, 'export')], { script: old.bin, invite })
      for (const peer of peers) await peer.close()
    })

    async function checkWhole(db, invite) {
      await check(db)
      await checkKeyed(db)
      await checkExpiring(db, await command(['export'], { invite }))
    }

    it('whose directories open whole, and whose invites let in clients, guests and peers', async () => {
      await startMesh(createPeer, folder)
      await checkWhole(await closing(connect(invite)), invite)
      const guest = await closing(connect(limitedInvite))
      assert.equal(await guest.space('sessions').get('ada'), 'blåbær')
      await assert.rejects(guest.get('key/1000'), { code: 'FORBIDDEN' })
      const newcomer = await closing(createPeer({ dir: dir(), name: 'd', join: invite }))
      const status = await newcomer.settled(PATIENT)
      assert.deepEqual(status.peers.map(peer => peer.name).sort(), [...NAMES, 'd'])
    })

    it('whose export is restored whole', async () => {
      const peer = await closing(createPeer())
      await command(['restore', join(folder, 'export')], { invite: peer.invite })
      await checkWhole(peer, peer.invite)
    })
  })

  it('is named, with this one, by a client, guest, peer or command that calls it', async () => {
    const theirs = await closing(old.createPeer())
    const { invite } = theirs
    await assert.rejects(connect(invite, AT_ONCE), namesBoth)
    await assert.rejects(connect(await theirs.createInvite(GRANT), AT_ONCE), namesBoth)
    await assert.rejects(createPeer({ join: invite, ...AT_ONCE }), namesBoth)
    const { status, stderr } = await run(['get', 'k'], { invite })
    assert.ok(status !== 0 && stderr.includes(BOTH), stderr)
    assert.equal((await theirs.status()).peers.length, 1)
  })

  it('fails as a client or a peer that calls this one, whose log names both', async () => {
    const lines = []
    const ours = await closing(createPeer({ log: line => lines.push(line) }))
    const INCOMPATIBLE = { code: 'INCOMPATIBLE' }
    await Promise.all([
      assert.rejects(old.connect(ours.invite, AT_ONCE), INCOMPATIBLE),
      assert.rejects(old.createPeer({ join: ours.invite, ...AT_ONCE }), INCOMPATIBLE)
    ])
    assert.equal(lines.filter(line => line.includes(BOTH)).length, 1)
    assert.equal((await ours.status()).peers.length, 1)
  })

  it('keeps its mesh when one peer is upgraded alone, which fails until the others follow', async () => {
    const folder = dir()
    const peers = await startMesh(old.createPeer, folder)
    await peers[0].put('k', 'v')
    await peers[2].close()
    const options = { dir: join(folder, NAMES[2]) }
    // If the others are slow to answer, it starts and then stops.
    const upgraded = createPeer(options).then(peer => peer.closed)
    await assert.rejects(upgraded, namesBoth)
    assert.equal(await peers[0].get('k', PATIENT), 'v')
    await assert.rejects(old.createPeer(options), { code: 'INCOMPATIBLE', message: /newer/ })
  })

  it('does not stop an upgraded mesh as a peer that was left out, and is named in its log', async () => {
    const folder = dir()
    const peers = await startMesh(old.createPeer, folder)
    await peers[0].put('k', 'v')
    for (const peer of peers) await peer.close()
    const lines = []
    const [a, b, c] = NAMES.map(name => ({ dir: join(folder, name) }))
    const ours = await closing(createPeer({ ...c, log: line => lines.push(line) }))
    await closing(createPeer(b))
    // It stopped first, and so holds nothing alone.
    await closing(old.createPeer(a))
    await until(() => lines.some(line => line.includes(BOTH)))
    assert.equal(await ours.get('k', PATIENT), 'v')
  })
})

import assert from 'node:assert/strict'
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { connect, createPeer } from 'rangemesh'
import { formatInvite, parseInvite } from '../../dist/platform/net/invite.js'
import { run, workspace } from '../support/command-line.js'
import { check, checkExpiring, checkKeyed, checkLarge, GRANT, NAMES } from './contents.js'

const fixtures = readdirSync(new URL('.', import.meta.url)).filter(file =>
  file.endsWith('.json.gz')
)

const formatOf = fixture => Number(fixture.match(/\d+/)[0])

describe('data that earlier versions stored', () => {
  const path = workspace()
  const peers = []

  function unpack(fixture) {
    for (const [file, base64] of Object.entries(
      JSON.parse(gunzipSync(readFileSync(new URL(fixture, import.meta.url))))
    )) {
      mkdirSync(dirname(path(`${fixture}/${file}`)), { recursive: true })
      writeFileSync(path(`${fixture}/${file}`), base64, 'base64')
    }
  }

  async function checkWhole(peer, fixture) {
    await check(peer)
    if (formatOf(fixture) < 2) return
    await checkKeyed(peer)
    await checkExpiring(peer, (await run(['export'], { invite: peer.invite })).stdout)
    if (formatOf(fixture) >= 3) await checkLarge(peer)
  }

  before(() => fixtures.forEach(unpack))
  afterEach(() => Promise.all(peers.splice(0).map(peer => peer.close())))

  it('includes the first format', () => assert.ok(fixtures.includes('format-1.json.gz')))

  for (const fixture of fixtures) {
    it(`opens the mesh of ${fixture} whole, honours its invite, and takes writes`, async () => {
      const { invite } = JSON.parse(readFileSync(path(`${fixture}/a/rangemesh.json`), 'utf8'))
      // The invite tells the others where to look, should the ports that they remember be taken.
      for (const name of NAMES)
        peers.push(await createPeer({ dir: path(`${fixture}/${name}`), join: peers.at(0)?.invite }))
      assert.deepEqual(
        (await peers[0].settled({ timeout: 50_000 })).peers.map(peer => peer.name).sort(),
        NAMES
      )
      await checkWhole(peers[0], fixture)
      const { seeds } = parseInvite(peers[0].invite)
      const client = await connect(formatInvite({ ...parseInvite(invite), seeds }))
      peers.push(client)
      await check(client)
      const grants = (await peers[0].invites()).map(({ name }) => name)
      assert.deepEqual(grants, formatOf(fixture) < 2 ? [] : [GRANT.name])
      await peers[1].put('new', 'value')
      assert.equal(await peers[2].get('new'), 'value')
    })

    it(`restores the export of ${fixture} whole`, async () => {
      peers.push(await createPeer())
      const { status, stderr } = await run(['restore', path(`${fixture}/export`)], {
        invite: peers[0].invite
      })
      assert.equal(status, 0, stderr)
      await checkWhole(peers[0], fixture)
    })
  }
})

import assert from 'node:assert/strict'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { Keyring } from '../../dist/core/runtime/keyring.js'
import { CurrentInvite } from '../../dist/node/current-invite.js'
import { newCredentials } from '../../dist/platform/net/invite.js'

const peerId = peerIdFromPrivateKey(await generateKeyPair('Ed25519')).toString()

describe('a failure to store the profile', () => {
  const failingOnce = saved => {
    let tries = 0
    return async profile => {
      if (++tries === 1) throw new Error('EMFILE')
      saved.push(profile)
    }
  }

  it('is made good by the next save, though nothing has changed', async () => {
    const saved = []
    const home = { profile: {}, save: failingOnce(saved) }
    const mesh = { ...newCredentials(), lan: false, seeds: [] }
    const self = () => ({ id: 'self', peerId, addresses: [], hubs: [] })
    const invites = new CurrentInvite(home, mesh, self, { member: true })
    await assert.rejects(invites.save(), /EMFILE/)
    await invites.save()
    await invites.save()
    assert.deepEqual(
      saved.map(({ invite }) => invite),
      [invites.invite]
    )
  })

  it('does not fail a later change of the secret', async () => {
    const keyring = new Keyring(['first'], secret => secret)
    const saved = []
    const save = failingOnce(saved)
    keyring.onChange(() => save(keyring.secrets))
    keyring.addNext('second')
    await assert.rejects(keyring.settled(), /EMFILE/)
    keyring.addNext('third')
    await keyring.settled()
    assert.deepEqual(saved, [['first', 'third']])
  })
})

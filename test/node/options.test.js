import assert from 'node:assert/strict'
import { connect, createPeer, rangemesh } from 'rangemesh'
import { rangemeshClient } from 'rangemesh/client'
import { startCluster } from 'rangemesh/testing'
import { formatInvite, newCredentials } from '../../dist/platform/net/invite.js'

describe('options', () => {
  const invite = formatInvite({ ...newCredentials(), lan: false, seeds: [] })
  const MISTAKES = {
    'a misspelt name': [() => createPeer({ replica: 2 }), /no option "replica".*"replicas"/],
    'an unknown name': [() => createPeer({ colour: 'red' }), /no option "colour".*dir, join/],
    'a path in place of the options': [() => createPeer('./data'), /object of options/],
    'options that are left out': [async () => rangemeshClient(), /, not undefined\.$/],
    'a value of the wrong type': [
      () => createPeer({ capacity: '1GB' }),
      /"capacity" must be a number.*"1GB"/
    ],
    'a setting out of range': [() => createPeer({ replicas: 9 }), /replicas must be/],
    'an empty name': [() => createPeer({ name: ' ' }), /"name"/],
    'an empty zone': [() => createPeer({ zone: '' }), /"zone" must be a text/],
    'a weight of 0': [() => createPeer({ weight: 0 }), /"weight" must be a number from 0.0001/],
    'a word for transient': [() => createPeer({ transient: 'yes' }), /"transient" must be true/],
    'a listen address that is no multiaddr': [
      () => createPeer({ listen: 'localhost:4001' }),
      /"listen".*localhost:4001/
    ],
    'a listen address that is not TCP': [
      () => createPeer({ listen: '/ip4/127.0.0.1/udp/0' }),
      /not a TCP or WebSocket address/
    ],
    'a cut invite': [() => createPeer({ join: invite.slice(0, -2) }), /invite is mistyped/],
    'a missing invite': [() => connect(), /invite is a string/],
    "a peer's option given to a client": [
      () => connect(invite, { dir: 'x' }),
      /connect\(\) has no option "dir"/
    ],
    'a listen address given to the service': [
      async () => rangemesh({ listen: [] }),
      /no option "listen"/
    ],
    'a cluster of no peers': [() => startCluster({ peers: 0 }), /"peers"/]
  }

  for (const [mistake, [attempt, message]] of Object.entries(MISTAKES)) {
    it(`names ${mistake}`, () =>
      assert.rejects(attempt(), { name: 'RangemeshError', code: 'INVALID_ARGUMENT', message }))
  }
})

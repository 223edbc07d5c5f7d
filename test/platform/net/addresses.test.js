import assert from 'node:assert/strict'
import { fromAnotherMachine, fromThisMachine } from '../../../dist/platform/net/addresses.js'

describe("a peer's addresses", () => {
  const loopback = ['/ip4/127.0.0.1/tcp/1', '/ip6/::1/tcp/1/ws']
  const routable = ['/ip4/192.0.2.1/tcp/1', '/ip6/2001:db8::1/tcp/1']

  it('are dialled on loopback from its own machine, if it listens on every interface', () => {
    const listen = ['/ip4/0.0.0.0/tcp/1', '/ip6/::/tcp/1/ws', ...routable]
    assert.deepEqual(listen.map(fromThisMachine), [...loopback, ...routable])
  })

  it('lose the loopback ones on another machine, unless those are all', () => {
    assert.deepEqual(fromAnotherMachine([...loopback, ...routable]), routable)
    assert.deepEqual(fromAnotherMachine(loopback), loopback)
  })
})

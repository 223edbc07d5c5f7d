import assert from 'node:assert/strict'
import { once } from 'node:events'
import { get } from 'node:http'
import { createPeer } from 'rangemesh'
import { internalsOf, setInternals } from '../../../dist/core/client/internals.js'
import { renderMetrics } from '../../../dist/programs/dashboard/metrics.js'
import { openDashboard } from '../../../dist/programs/dashboard/server.js'
import { gate } from '../../support/shared-mesh.js'

describe("the dashboard's server", () => {
  let peer, dashboard
  const ask = (path, options) => fetch(dashboard.url + path, options)

  before(async () => {
    peer = await createPeer({ name: 'solo' })
    await peer.load(
      Array.from({ length: 30 }, (_, at) => ({
        key: `k/${String(at).padStart(2, '0')}`,
        value: 'v'.repeat(1000)
      }))
    )
    await peer
      .space('blobs', { keys: 'bytes', values: 'bytes' })
      .put(Uint8Array.of(0xff, 0x41), Uint8Array.of(0x80))
    await peer.settled()
    dashboard = await openDashboard(0)
    dashboard.show(peer)
  })
  after(() => Promise.all([dashboard?.close(), peer?.close()]))

  it('serves the page under a policy that allows nothing from outside', async () => {
    const response = await ask('/')
    assert.match(await response.text(), /<title>rangemesh/)
    assert.match(
      response.headers.get('content-security-policy'),
      /^default-src 'none'; script-src 'self';/
    )
  })

  it('shows keys only under the URL that it gave', async () => {
    const { origin, pathname } = new URL(dashboard.url)
    const other = await openDashboard(0)
    await other.close()
    for (const path of ['/', '/api/keys', '/api/state']) {
      for (const wrong of ['', pathname.slice(0, -1), new URL(other.url).pathname, '/metrics']) {
        const response = await fetch(origin + wrong + path)
        assert.equal(response.status, 403, wrong + path)
        assert.match(await response.text(), /private\. Open the URL/)
      }
      assert.equal((await ask(path)).status, 200)
    }
  })

  it('keeps its health and metrics open, without a key or the token', async () => {
    const { origin, pathname } = new URL(dashboard.url)
    for (const path of ['/healthz', '/metrics']) {
      const response = await fetch(origin + path)
      assert.equal(response.status, 200)
      assert.doesNotMatch(await response.text(), new RegExp(`k/0|${pathname.slice(1)}`))
    }
  })

  it('refuses foreign hosts, writes, and paths outside the page', async () => {
    const { pathname } = new URL(dashboard.url)
    async function statusOf(path, headers) {
      const [response] = await once(get(dashboard.url, { path, headers }), 'response')
      return response.resume().statusCode
    }
    assert.equal(await statusOf('/metrics', { host: 'localhost:9' }), 200)
    for (const host of ['example.test', 'localhost.example.test', '127.0.0.1.example.test:80'])
      assert.equal(await statusOf('/metrics', { host }), 403)
    assert.equal(await statusOf(`${pathname}/..%2Fserver.js`), 404)
    assert.equal((await ask('/api/keys', { method: 'POST' })).status, 405)
  })

  it('never shows the invite', async () => {
    for (const path of ['/', '/api/state', '/api/keys', '/metrics', '/healthz'])
      assert.ok(!(await (await ask(path)).text()).includes(peer.invite.slice(0, 40)), path)
  })

  it('reads only a few pages of keys at once', async () => {
    const held = gate()
    const slow = {}
    setInternals(slow, { ...internalsOf(peer), raw: { scan: options => scanAfter(held, options) } })
    async function* scanAfter(opened, options) {
      await opened
      yield* internalsOf(peer).raw.scan(options)
    }
    const other = await openDashboard(0)
    other.show(slow)
    try {
      const asked = Array.from({ length: 9 }, () => fetch(other.url + '/api/keys'))
      assert.match(await (await Promise.race(asked)).text(), /Too many/)
      held.open()
      assert.equal((await Promise.all(asked)).filter(({ ok }) => ok).length, 8)
      assert.ok((await fetch(other.url + '/api/keys')).ok)
    } finally {
      await other.close()
    }
  })

  it('pages through keys by prefix, in any space', async () => {
    const page = async query => (await ask(`/api/keys?${query}`)).json()
    const first = await page('prefix=k/')
    const second = await page(`prefix=k/&after=${first.next}`)
    assert.deepEqual(
      [first.entries.length, second.entries.length, second.entries[0].key, second.next],
      [20, 10, 'k/20', null]
    )
    const { id, ...cut } = first.entries[0]
    assert.deepEqual(cut, { key: 'k/00', value: 'v'.repeat(300) + '…', bytes: 1000, isCut: true })
    assert.equal((await (await ask(`/api/entry?id=${id}`)).json()).value, 'v'.repeat(1000))
    const [{ key, value }] = (await page('space=blobs')).entries
    assert.deepEqual([key, value], ['\\xffA', '\\x80'])
  })

  it('gives metrics, in which a name stays text', async () => {
    assert.match(
      await (await ask('/metrics')).text(),
      /^rangemesh_up 1$[^]*^rangemesh_peer_keys\{peer="solo"\} 31$/m
    )
    const report = await internalsOf(peer).report()
    report.status.peers[0].name = 'a"} 9\n\x1b[2J'
    assert.ok(
      (await renderMetrics(report)).includes(
        'rangemesh_peer_up{peer="a\\"} 9\\\\n\\\\u001b[2J"} 1\n'
      )
    )
  })

  it('is unhealthy before it has a mesh and once that does not answer, and then gives no old figures', async () => {
    assert.equal(await (await ask('/healthz')).text(), 'ok\n')
    await dashboard.close()
    dashboard = await openDashboard(0)
    assert.equal((await ask('/healthz')).status, 503)
    await peer.close()
    dashboard.show(peer)
    const health = await ask('/healthz')
    assert.deepEqual([health.status, await health.text()], [503, 'The mesh does not answer.\n'])
    assert.deepEqual((await (await ask('/metrics')).text()).match(/^rangemesh.*/gm), [
      'rangemesh_up 0'
    ])
  })
})

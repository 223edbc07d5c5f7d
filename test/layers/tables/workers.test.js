// The peers' own workers are replaced by ones with little memory, behind channels that a test can
// watch and break.
import assert from 'node:assert/strict'
import { getEventListeners } from 'node:events'
import { mkdtemp, readdir, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { connect } from 'rangemesh'
import { tables } from 'rangemesh/tables'
import { layerHostOf, setLayerHost } from '../../../dist/core/client/layer-host.js'
import { startWorker } from '../../../dist/layers/tables/worker/index.js'
import { newAccounts } from '../../support/scratch.js'
import { assertSameRows, nestedLoops, startPeers, times, until } from '../../support/tables.js'

const PROTOCOL = '/rangemesh/tables-under-test/1'
const MEMORY_BYTES = 256 * 1024

describe('the workers of tables', () => {
  const data = {
    orders: times(1500, n => ({ n, item: n % 3 === 0 ? 0 : n % 400, note: 'o'.repeat(600) })),
    items: times(400, id => ({ id, note: 'i'.repeat(2000) }))
  }
  const ON_ITEM = { items: { on: ['item', 'id'] } }
  const expected = nestedLoops(data, 'orders', ON_ITEM)
  let peers, client, db, dir, workers, members
  /** What the caller has been sent, and a hook that may fail or hold it up. */
  let heard, onReply

  function redirected(channels, watch = channel => channel) {
    return {
      open: async (to, _, signal) => watch(await channels.open(to, PROTOCOL, signal), to),
      accept: (_, handler) => channels.accept(PROTOCOL, handler)
    }
  }

  function watched(channel, { name }) {
    let release
    const aborted = new Promise(resolve => {
      release = resolve
    })
    return {
      send: message => channel.send(message),
      abort: error => {
        release()
        channel.abort(error)
      },
      async *[Symbol.asyncIterator]() {
        for await (const message of channel) {
          const reply = { ...JSON.parse(message[0]), from: name, text: message[1] }
          heard.push(reply)
          await onReply(reply, aborted)
          yield message
        }
      }
    }
  }

  before(async () => {
    dir = await mkdtemp(join(tmpdir(), 'rangemesh-'))
    peers = await startPeers(3)
    client = await connect(peers[0].invite)
    db = tables(client)
    await (await db.create('orders', { grid: ['n'], cellRows: 16 })).insert(data.orders)
    await (await db.create('items', { grid: ['id'], cellRows: 16 })).insert(data.items)
    await client.settled()
    members = (await layerHostOf(client).placement('any')).members
    workers = await Promise.all(
      peers.map(handle =>
        startWorker({
          handle,
          id: members.find(({ name }) => name === handle.name).id,
          channels: redirected(layerHostOf(handle).channels),
          spillDir: dir,
          accounts: newAccounts(),
          memoryBytes: 2 * MEMORY_BYTES
        })
      )
    )
    setLayerHost(client, {
      ...layerHostOf(client),
      channels: redirected(layerHostOf(client).channels, watched)
    })
  })
  beforeEach(() => {
    heard = []
    onReply = () => {}
  })
  afterEach('leave nothing behind', async () => {
    for (const worker of workers)
      await until(async () =>
        Object.entries(await worker.usage()).every(
          ([what, count]) => what === 'spilledBytes' || count === 0
        )
      )
    assert.deepEqual(await readdir(dir), [])
  })
  after(async () => {
    await Promise.all(workers.map(worker => worker.stop()))
    await Promise.all([client, ...peers].map(handle => handle.close()))
    await rm(dir, { recursive: true })
  })

  const linesHeard = () => heard.flatMap(({ text }) => (text === '' ? [] : text.split('\n')))
  const breaks = (from, type) => reply => {
    if (reply.from === from && reply.type === type) throw new Error('the test broke the channel')
  }

  it('join more than fits in their memory, with the loads that explain() gave, and send the caller only results', async () => {
    const joined = db.join('orders', ON_ITEM)
    const plan = await joined.explain()
    assert.deepEqual(linesHeard(), [])
    assertSameRows(await joined.toArray(), expected)
    assert.equal(linesHeard().length, expected.length)
    // Each order has one item, so a worker's results are its load.
    assert.deepEqual(
      plan.workers.map(
        name =>
          heard
            .filter(({ from, type }) => from === name && type === 'rows')
            .flatMap(({ text }) => text.split('\n')).length
      ),
      plan.loads
    )
    for (const worker of workers) assert.ok((await worker.usage()).spilledBytes > MEMORY_BYTES)
  })

  it('read even shares of a table that they own unevenly', async () => {
    const { moved } = await db.join('items', { orders: { on: ['id', 'item'] } }).explain()
    const read = heard.filter(({ type }) => type === 'staged').map(({ inputs }) => inputs[0].rows)
    assert.ok(moved > 0 && Math.max(...read) <= (1.15 * 400) / 3, `${moved} ${read}`)
  })

  it('filter a select themselves', async () => {
    assert.equal((await (await db.open('orders')).select({ item: 5 }).toArray()).length, 3)
    assert.equal(linesHeard().length, 3)
  })

  it('run only a batch ahead of a slow consumer, and stop when it leaves', async () => {
    const results = db.join('orders', ON_ITEM)[Symbol.asyncIterator]()
    await results.next()
    await until(() => heard.filter(({ type }) => type === 'rows').length === 4)
    // A whole other query gives them time to run on, if they would.
    await (await db.open('items')).select({ id: 1 }).toArray()
    assert.equal(heard.filter(({ type }) => type === 'rows').length, 4)
    await results.return()
  })

  for (const phase of ['staged', 'ready', 'rows']) {
    it(`stop when the join is aborted at "${phase}"`, async () => {
      const controller = new AbortController()
      const reason = new Error('enough')
      onReply = ({ type }) => {
        if (type === phase) controller.abort(reason)
      }
      await assert.rejects(
        db.join('orders', ON_ITEM, { signal: controller.signal }).toArray(),
        reason
      )
      assert.deepEqual(getEventListeners(controller.signal, 'abort'), [])
    })
  }

  it('finish a join without one that is lost before the first result', async () => {
    onReply = breaks('p1', 'ready')
    assertSameRows(await db.join('orders', ON_ITEM).toArray(), expected)
  })

  it('finish a join without one that has gone silent', async () => {
    onReply = ({ from }, aborted) => (from === 'p1' ? aborted : undefined)
    assertSameRows(await db.join('orders', ON_ITEM, { timeout: 2000 }).toArray(), expected)
  })

  it('fail a join, rather than end it short, when one is lost after that', async () => {
    onReply = breaks('p1', 'end')
    const loop = async () => {
      for await (const result of db.join('orders', ON_ITEM)) assert.ok(result)
    }
    await assert.rejects(loop(), { code: 'UNAVAILABLE', message: /The peer p1 failed.*incomplete/ })
  })

  it('start again at any point for a caller that waits for all the results', async () => {
    onReply = breaks('p1', 'end')
    assertSameRows(await db.join('orders', ON_ITEM).toArray(), expected)
  })

  it('send the caller one line for a count, and one for each group', async () => {
    assert.equal(await db.join('orders', ON_ITEM).count(), 1500)
    assert.equal(await (await db.open('orders')).select().count(), 1500)
    assert.equal(linesHeard().length, 2)
    const groups = await db.join('orders', ON_ITEM).group(['items.id'], { orders: 'count' })
    assert.deepEqual(groups[0], { 'items.id': 0, orders: 502 })
    assert.equal(linesHeard().length, 2 + groups.length)
  })

  it('spill groups that are many, and rows that they sort', async () => {
    const spilled = async () =>
      (await Promise.all(workers.map(worker => worker.usage()))).map(each => each.spilledBytes)
    const table = await db.open('orders')
    const before = await spilled()
    assert.deepEqual(
      await table.select().group(['n', 'note'], { rows: 'count', item: { max: 'item' } }),
      data.orders.map(({ n, note, item }) => ({ n, note, rows: 1, item }))
    )
    const between = await spilled()
    assert.deepEqual(
      await table.select({}, { orderBy: [['item', 'desc'], 'n'] }).toArray(),
      data.orders.toSorted((a, b) => b.item - a.item)
    )
    const after = await spilled()
    assert.ok(
      between.some((bytes, i) => bytes > before[i]) && after.some((bytes, i) => bytes > between[i])
    )
  })

  it('count distinct values that spill, and send only the groups that are wanted', async () => {
    const measures = { all: { countDistinct: 'n' }, items: { countDistinct: 'item' } }
    const orders = (await db.open('orders')).select()
    const items = new Set(data.orders.map(({ item }) => item)).size
    const before = await Promise.all(workers.map(worker => worker.usage()))
    const { note } = data.orders[0]
    assert.deepEqual(await orders.group(['note'], measures), [{ note, all: 1500, items }])
    const after = await Promise.all(workers.map(worker => worker.usage()))
    assert.ok(after.some(({ spilledBytes }, i) => spilledBytes > before[i].spilledBytes))
    assert.deepEqual(await orders.group(['item'], measures, { having: { all: { gt: 100 } } }), [
      { item: 0, all: 502, items: 1 }
    ])
    assert.equal(linesHeard().length, 2)
  })

  it('send the caller no more than the limit each of an ordered select, and only its columns', async () => {
    const top = { columns: ['n'], orderBy: [['n', 'desc']], limit: 2 }
    const table = await db.open('orders')
    assert.deepEqual(await table.select({}, top).toArray(), [{ n: 1499 }, { n: 1498 }])
    assert.ok(linesHeard().length <= 6 && !linesHeard().join().includes('note'))
  })

  it('keep the rows without a match in an optional join that spills', async () => {
    const odd = { id: { in: times(200, n => 2 * n + 1) } }
    assertSameRows(
      await db
        .join('orders', { items: { on: ['item', 'id'], where: odd, optional: true } })
        .toArray(),
      data.orders.map(orders => ({
        orders,
        items: orders.item % 2 ? data.items[orders.item] : null
      }))
    )
    // The orders of item 0 do not fit in memory together.
    const few = { orders: { on: ['id', 'item'], where: { item: { lt: 100 } }, optional: true } }
    const matched = data.orders.filter(({ item }) => item < 100)
    assert.deepEqual(
      await db.join('items', few).group([], { all: 'count', some: { count: 'n' } }),
      [{ all: matched.length + 300, some: matched.length }]
    )
  })

  it('group without one that is lost', async () => {
    onReply = breaks('p1', 'ready')
    assert.equal(await db.join('orders', ON_ITEM).count(), 1500)
    assert.equal(await (await db.open('orders')).select().count(), 1500)
  })

  it('carry on a select where a lost one left off', async () => {
    let victim
    onReply = ({ from }) => {
      if (heard.filter(reply => reply.from === from).length === 2) victim ??= from
      if (from === victim) throw new Error('the test broke the channel')
    }
    assertSameRows(await (await db.open('orders')).select().toArray(), data.orders)
    assert.notEqual(victim, undefined)
  })

  describe('when the mesh has few of them', () => {
    let host
    /** Lets the caller see only the members that `among` gives. */
    const showOnly = among => {
      const placement = async (...args) => ({
        ...(await host.placement(...args)),
        members: among()
      })
      setLayerHost(client, { ...host, placement })
    }
    const QUERIES = {
      select: async call => (await (await db.open('items')).select({}, call).toArray()).length,
      count: async call => (await db.open('items')).select({}, call).count(),
      join: call => db.join('items', { same: { table: 'items', on: 'id' } }, call).count()
    }

    before(() => {
      host = layerHostOf(client)
    })
    after(() => setLayerHost(client, host))

    for (const [name, query] of Object.entries(QUERIES)) {
      it(`are waited for by a ${name} while none is up`, async () => {
        let looks = 0
        showOnly(() => (looks++ < 2 ? [] : members))
        assert.equal(await query({}), 400)
      })

      it(`are tried again by a ${name} if the only one has failed`, async () => {
        showOnly(() => members.slice(0, 1))
        onReply = () => assert.notEqual(heard.length, 1)
        assert.equal(await query({}), 400)
      })
    }

    it('are not said to be down when they have failed a query', async () => {
      showOnly(() => members.slice(0, 1))
      onReply = () => assert.fail()
      await assert.rejects(QUERIES.join({}), {
        message: /The peer p\d failed.*channel to it broke/
      })
    })

    it('are waited for only until the timeout', async () => {
      const table = await db.open('items')
      showOnly(() => [])
      await assert.rejects(table.select({}, { timeout: 2000 }).toArray(), {
        code: 'UNAVAILABLE',
        message: /No peer was ready/
      })
    })
  })

  it('close a channel that carries nonsense, and refuse requests out of order', async () => {
    const replies = async message => {
      const channel = await layerHostOf(client).channels.open(members[0])
      await channel.send(message)
      return await channel[Symbol.asyncIterator]()
        .next()
        .finally(() => {
          channel.abort(new Error('done'))
        })
    }
    for (const message of [42, ['{', ''], ['{"type":"read"}', '']])
      await assert.rejects(replies(message))
    assert.match((await replies(['{"type":"next"}', ''])).value[0], /"failed".*INCOMPATIBLE/)
  })
})

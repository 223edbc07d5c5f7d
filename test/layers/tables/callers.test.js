// No caller of a table worker can harm another. It is shown by accounts and counts, never by time.
import assert from 'node:assert/strict'
import fs from 'node:fs/promises'
import { mock } from 'node:test'
import { connect } from 'rangemesh'
import { tables } from 'rangemesh/tables'
import { layerHostOf } from '../../../dist/core/client/layer-host.js'
import {
  MAX_HEAD_CHARS,
  PIECES_IN_A_STEP,
  QUERY_BYTES,
  REPLY_CHARS
} from '../../../dist/layers/tables/limits.js'
import { findTable } from '../../../dist/layers/tables/storage/catalog.js'
import { PROTOCOL } from '../../../dist/layers/tables/wire/protocol-id.js'
import { packRequest, unpackRequest } from '../../../dist/layers/tables/wire/requests.js'
import { partition } from '../../../dist/layers/tables/worker/spool.js'
import { checkPeerOptions, PEER_RULES } from '../../../dist/node/options.js'
import { PeerRunner } from '../../../dist/node/peer-runner.js'
import { seededRandom } from '../../simulation/world.js'
import { workerStocks } from '../../support/scratch.js'
import { SEED, times, until } from '../../support/tables.js'
import { turnsDuring } from '../../support/turns.js'

const MiB = 2 ** 20
const WHOLE = { box: [[null, null]], after: '', until: 'g' }
const field = column => ({ side: 0, column })
const stranger = n => ({ id: `m${n}`, peerId: '', addresses: [], name: '' })

describe('a caller of a table worker', () => {
  let peer,
    memory,
    self,
    share,
    wide,
    guest,
    invites = 0

  before(async () => {
    const started = await new PeerRunner(checkPeerOptions({}, 'test', PEER_RULES)).start()
    peer = started.peer
    memory = started.core.accounts.memory
    const db = tables(peer)
    await (await db.create('t', { grid: ['id'], cellRows: 4 })).insert(times(200, id => ({ id })))
    await (await db.create('wide', { grid: ['id'] })).insert([{ id: 0, text: 'x'.repeat(500_000) }])
    ;[self] = (await layerHostOf(peer).placement('any')).members
    share = { table: await findTable(peer, 't', {}), pieces: [WHOLE], condition: [], since: 0 }
    wide = { ...share, table: await findTable(peer, 'wide', {}) }
  })
  beforeEach(async () => {
    const name = `guest${invites++}`
    const handle = await connect(await peer.createInvite({ name, access: 'read', tables: true }))
    const before = memory.total
    guest = { name, handle, heldBytes: () => memory.total - before }
  })
  afterEach('leaves nothing behind', async () => {
    await guest.handle.close()
    await until(() => guest.heldBytes() <= 0)
  })
  after(() => peer.close())

  /** Gives a function from a message to its reply, which has the text of each part. */
  async function open() {
    const channel = await layerHostOf(guest.handle).channels.open(self, PROTOCOL)
    const replies = channel[Symbol.asyncIterator]()
    async function ask(message) {
      await channel.send(Array.isArray(message) ? message : packRequest(message))
      for (const texts = []; ;) {
        const [head, text] = (await replies.next()).value
        const reply = JSON.parse(head)
        texts.push(text)
        if (reply.type !== 'alive' && reply.type !== 'part') return { ...reply, texts }
      }
    }
    return Object.assign(ask, { close: () => channel.abort(new Error('done')) })
  }
  const input = () => ({ ...share, keys: [{ columns: ['id'], axis: 0 }], optional: false })
  const stage = (query, count) => ({
    type: 'stage',
    query,
    inputs: times(count, input),
    countOnly: false
  })
  const route = side => ({
    type: 'route',
    workers: [self, ...times(side * side - 1, stranger)],
    routes: { shape: [side, side], bits: 0, groups: [[0], [0]], places: [[0], [0]] }
  })
  const count = async handle => (await tables(handle).open('t')).select().count()

  it('is charged for a route, which it may send once and for five tables at most', async () => {
    const ask = await open()
    assert.equal((await ask(stage('a', 250))).code, 'INVALID_ARGUMENT')
    assert.equal((await ask(stage('a', 5))).type, 'staged')
    const before = guest.heldBytes()
    assert.equal((await ask(route(64))).type, 'ready')
    assert.ok(guest.heldBytes() - before > 5 * 4096 * 200)
    assert.equal((await ask(route(64))).code, 'INCOMPATIBLE')
  })

  it('runs queries until it has half of the memory, and loses them all when it is revoked', async () => {
    const replies = []
    for (const ask of await Promise.all(times(24, open))) {
      // Blanks are charged as any other text.
      const [head] = packRequest({ type: 'select', query: `q${replies.length}`, ...share })
      const line = '{"of":"pieces","items":[]}'.padEnd(MAX_HEAD_CHARS)
      replies.push(await ask([head, times(3, () => line).join('\n')]))
    }
    assert.ok(replies.filter(({ type }) => type === 'ready').length > 16)
    assert.match(replies.at(-1).message, /used up its share/)
    assert.ok(Math.abs(guest.heldBytes() - memory.size / 2) < 8 * QUERY_BYTES)
    assert.equal(await count(peer), 200)
    await peer.revokeInvite(guest.name)
    await until(() => guest.heldBytes() < MiB)
  })

  it('gets a step for a box that spans every cell, and not a list of them', async () => {
    const { rest } = await (
      await open()
    )({ type: 'read', ...share, pieces: times(16, () => WHOLE) })
    assert.equal(rest.length, 16)
  })

  it('gets a long reply in parts', async () => {
    const { texts } = await (await open())({ type: 'read', ...wide, pieces: times(8, () => WHOLE) })
    assert.ok(texts.every(({ length }) => length < 2 * REPLY_CHARS))
    assert.equal(texts.filter(Boolean).join('\n').split('\n').length, 8)
    const table = await tables(guest.handle).open('wide')
    assert.equal((await table.select().toArray())[0].text.length, 500_000)
  })

  it('cannot have one long value copied a thousand times', async () => {
    const table = await tables(guest.handle).open('wide')
    await assert.rejects(table.select({}, { orderBy: times(1000, () => 'text') }).toArray(), {
      code: 'TOO_LARGE'
    })
  })

  it(`keeps within its account, and has no long text parsed, whatever it sends (SEED=${SEED})`, async () => {
    const random = seededRandom(SEED)
    const size = () => random.pick([0, 1, 2, 5, 17, 1000, 4096])
    const many = make => times(size(), make)
    const anyShare = () => ({
      ...share,
      pieces: random.chance(0.5)
        ? [WHOLE]
        : many(() => ({ ...WHOLE, box: [[-2, -1]] })).slice(0, 40),
      condition: random.pick([
        [],
        [{ column: 'id', is: 'in', values: times(25 * size(), n => n) }],
        [{ is: 'or', any: many(n => [{ column: 'id', is: 'lt', bound: n }]) }]
      ]),
      keep: random.pick([undefined, undefined, many(n => `c${n}`)])
    })
    const draws = {
      read: () => ({ type: 'read', ...anyShare() }),
      select: () => ({ type: 'select', query: `q${random.int(99)}`, ...anyShare() }),
      stage: () => stage(`q${random.int(99)}`, random.pick([0, 2, 2, 5, 5, 250])),
      route: () => route(random.pick([1, 1, 8, 64, 65])),
      shape: () => ({
        type: 'shape',
        workers: [self],
        shape: {
          group: random.pick([
            undefined,
            { by: many(n => ({ name: `n${n}`, of: field('id') })), measures: [] }
          ]),
          order: many(() => ({ of: field('id'), descending: false }))
        }
      }),
      pull: () => ({ type: 'pull', query: 'q1', round: size(), worker: size() }),
      next: () => ({ type: 'next' })
    }
    const junk = () =>
      `[${random.pick(['[],', '{},', '0,', '[']).repeat(size() * random.pick([1, 30, 300]))}0]`
    function draw(type) {
      const request = draws[random.chance(0.1) ? random.pick(Object.keys(draws)) : type]()
      const head = JSON.stringify(request)
      if (random.chance(0.1)) return [head.replace('[]', junk()), '']
      return [head, random.chance(0.05) ? random.pick([junk(), '\n'.repeat(MiB)]) : '']
    }
    const { parse } = JSON
    let [longest, mostBytes, answers] = [0, 0, 0]
    JSON.parse = (text, ...rest) => {
      longest = Math.max(longest, text.length)
      mostBytes = Math.max(mostBytes, guest.heldBytes())
      return parse(text, ...rest)
    }
    async function session() {
      const ask = await open()
      const types = random.pick([
        ['read', 'read'],
        ['select', 'shape', 'next'],
        ['stage', 'route', 'shape', 'next']
      ])
      try {
        for (const message of types.map(draw)) {
          if ((await ask(message).catch(() => undefined)) === undefined) return
          answers++
        }
      } finally {
        ask.close()
      }
    }
    try {
      for (let round = 0; round < 2; round++) {
        const [rows] = await Promise.all([count(peer), ...times(8, session)])
        assert.equal(rows, 200)
      }
    } finally {
      JSON.parse = parse
    }
    assert.ok(answers > 5 && longest <= MAX_HEAD_CHARS, `${answers} ${longest}`)
    assert.ok(mostBytes <= memory.size / 2, String(mostBytes))
  })
})

describe('a request to a table worker that is too long for one step', () => {
  const table = { format: 1, id: 'ab', name: 't', dimensions: [], cellRows: 1 }
  const pieces = times(16_384, n => ({ ...WHOLE, box: [[n, n + 1]] }))
  const share = { table, pieces, condition: [], since: 0 }
  const input = { ...share, keys: [], optional: false }
  const workers = times(1000, n => ({ ...stranger(n), addresses: ['a'.repeat(600)] }))
  const numbers = [times(65_536, n => 2 ** 31 + n), times(65_536, n => n)]
  for (const request of [
    { type: 'select', query: 'q', ...share },
    { type: 'stage', query: 'q', inputs: [input, { ...input, pieces: [WHOLE] }], countOnly: false },
    { type: 'shape', workers, shape: { order: [] } },
    {
      type: 'route',
      workers,
      routes: { shape: [2, 2], bits: 32, groups: numbers, places: numbers.toReversed() }
    }
  ]) {
    it(`arrives whole, in several: ${request.type}`, async () => {
      let steps = 0
      assert.deepEqual(await unpackRequest(...packRequest(request), async () => steps++), request)
      assert.ok(steps > 4)
    })
  }
})

describe('the callers of one worker', () => {
  async function fill(scratch) {
    for (let blocks = 0; ; blocks++) {
      const error = await scratch.file.write(Buffer.alloc(MiB / 4)).then(
        () => undefined,
        it => it
      )
      if (error === undefined) continue
      assert.equal(error.code, 'FULL')
      return blocks / 4
    }
  }

  it('each spill to half of the disk that is left, and give it back', async () => {
    const { stocks, open } = workerStocks()
    const disk = () => ({
      bsize: 1,
      blocks: 2 ** 40,
      bavail: (256 + 8) * MiB - stocks.disk.usedBytes
    })
    const statfs = mock.method(fs, 'statfs', async () => disk())
    const all = ['a', 'a', 'b', 'c'].map(open)
    try {
      const spilled = []
      for (const scratch of all) spilled.push(await fill(scratch))
      assert.deepEqual(spilled, [4, 0, 2, 1])
    } finally {
      statfs.mock.restore()
      for (const scratch of all) await scratch.dispose()
    }
    assert.equal(stocks.disk.usedBytes, 0)
  })

  it('find memory for their rows after another has taken all it can', () => {
    const [first, second] = ['a', 'b'].map(workerStocks().open)
    first.keepRows(64 * MiB)
    assert.deepEqual([first.hasRoom(1), second.hasRoom(32 * MiB)], [false, true])
  })

  it('take equal turns, however many queries each runs', async () => {
    const { open } = workerStocks()
    const steps = { many: 0, one: 0 }
    async function work(name) {
      const scratch = open(name)
      while (steps.one < 20) await scratch.ownTurn().then(() => steps.one < 20 && steps[name]++)
    }
    await Promise.all([...times(30, () => work('many')), work('one')])
    assert.ok(steps.many <= 45, String(steps.many))
  })

  it('have one step of pages under way each', async () => {
    const { open } = workerStocks()
    const started = []
    let resolve
    const promise = new Promise(it => (resolve = it))
    const reads = ['a', 'a', 'a', 'b'].map(name =>
      open(name).reading(PIECES_IN_A_STEP, () => (started.push(name), promise))
    )
    await until(() => started.includes('b'))
    assert.deepEqual(started, ['a', 'b'])
    resolve()
    await Promise.all(reads)
    assert.equal(started.length, 4)
  })

  it('pause while one batch is copied to thousands of workers', async () => {
    const scratch = workerStocks().open()
    const [lines, all] = [times(10, () => 'x'.repeat(500)), times(2000, n => n)]
    const turns = await turnsDuring(() => partition([lines], all.length, () => all, scratch))
    await scratch.dispose()
    assert.ok(turns >= 10, String(turns))
  })
})

import assert from 'node:assert/strict'
import { connect, RangemeshError } from 'rangemesh'
import { numbered, sharedMesh } from '../support/shared-mesh.js'

const KiB = 1024
const MiB = 1024 * KiB
const puts = entries => entries.map(entry => ({ type: 'put', ...entry }))

async function refuses(code, call, message = /./) {
  await assert.rejects(
    async () => await call(),
    error => {
      assert.ok(error instanceof RangemeshError, `${call} gave ${error.stack}`)
      assert.equal(error.code, code, `${call} gave ${error.message}`)
      assert.match(error.message, message)
      return true
    },
    String(call)
  )
}

describe('the arguments of a call', () => {
  const mesh = sharedMesh(3)
  let db
  let count = 0
  beforeEach(() => {
    db = mesh.client.space(`space${count++}`)
  })
  afterEach(() => db.clear())

  it('take no promise, map or date for bounds, which would clear everything', async () => {
    await db.put('k', 'v')
    for (const bounds of [
      Promise.resolve({ prefix: 'x' }),
      new Map([['prefix', 'x']]),
      new Date()
    ]) {
      await refuses('INVALID_ARGUMENT', () => db.clear(bounds))
    }
    assert.equal(await db.count(), 1)
  })

  describe('at the limits', () => {
    it('take a key of 4 KiB and a value of 1 MiB, counted in bytes', async () => {
      const [key, value] = ['é'.repeat(2 * KiB), 'é'.repeat(MiB / 2)]
      await db.put(key, value)
      assert.ok((await db.get(key)) === value)
      assert.equal(await db.count({ gte: key, lte: key }), 1)
    })

    it('give TOO_LARGE for a byte more, by every way of writing', async () => {
      for (const entry of [
        { key: 'é'.repeat(2 * KiB) + '.', value: '' },
        { key: 'k', value: 'é'.repeat(MiB / 2) + '.' }
      ]) {
        await refuses('TOO_LARGE', () => db.put(entry.key, entry.value))
        await refuses('TOO_LARGE', () => db.load([entry]))
        await refuses('TOO_LARGE', () => db.batch(puts([{ key: 'small', value: '' }, entry])))
        await refuses('TOO_LARGE', () =>
          db.transaction(tx => {
            tx.put('small', '')
            tx.put(entry.key, entry.value)
          })
        )
      }
      assert.equal(await db.count(), 0)
    })

    it('take a batch of 10,000 writes', async () => {
      await db.batch(puts(numbered('', 10_000)))
      assert.equal(await db.count(), 10_000)
    })

    it('give TOO_LARGE for a batch or transaction past 250,000 writes or 64 MiB, and write nothing', async () => {
      for (const entries of [numbered('', 250_001), numbered('', 65, () => 'x'.repeat(MiB))]) {
        await refuses('TOO_LARGE', () => db.batch(puts(entries)))
        await refuses('TOO_LARGE', () =>
          db.transaction(tx => {
            for (const { key, value } of entries) tx.put(key, value)
          })
        )
      }
      assert.equal(await db.count(), 0)
    })

    it('take nothing at all', async () => {
      await db.batch([])
      assert.equal(await db.load([]), 0)
      assert.deepEqual(await db.getMany([]), [])
      assert.equal(await db.transaction(() => 7), 7)
    })
  })

  describe('give INVALID_ARGUMENT, and write nothing, for', () => {
    const bytes = () => mesh.client.space('other', { keys: 'bytes', values: 'bytes' })
    const typed = () => mesh.client.space('other', { keys: 'tuple', values: 'json' })
    const circular = {}
    circular.self = circular
    const CASES = {
      'a key of the wrong type': [
        () => db.get(1),
        () => db.put(undefined, 'v'),
        () => db.delete(null),
        () => db.getMany(['a', 1]),
        () => bytes().get('k'),
        () => typed().get('k'),
        () => typed().get([NaN])
      ],
      'a value of the wrong type': [
        () => db.put('k', 1),
        () => db.put('k'),
        () => bytes().put(Uint8Array.of(1), 'v')
      ],
      'a value that is not JSON': [
        () => typed().put([1], undefined),
        () => typed().put([1], 1n),
        () => typed().put([1], circular),
        () => typed().put([1], () => {})
      ],
      'half of a surrogate pair': [() => db.put('\ud800', 'v'), () => db.put('k', '\udc00')],
      'bounds that are not bounds': [
        () => db.scan('prefix').toArray(),
        () => db.count({ gt: 1 }),
        () => db.clear('k'),
        () => db.watch({ prefix: 1 })
      ],
      'a limit that is not a count': [-1, 1.5, NaN, '3'].map(
        limit => () => db.scan({ limit }).toArray()
      ),
      'a timeout or signal that is not one': [
        { timeout: -1 },
        { timeout: '5s' },
        { timeout: NaN },
        { signal: {} }
      ].map(options => () => db.put('k', 'v', options)),
      'a list that is not one': [
        () => db.getMany('ab'),
        () => db.batch({ type: 'put', key: 'k', value: 'v' }),
        () => db.load(7)
      ],
      'a malformed entry or write': [
        () => db.load([['k', 'v']]),
        () => db.load([null]),
        () =>
          db.batch([
            { type: 'put', key: 'k', value: 'v' },
            { type: 'del', key: 'k' }
          ]),
        () => db.batch([null])
      ],
      'a transaction without a function': [() => db.transaction()],
      'a space without a fit name or encoding': [
        () => mesh.client.space(''),
        () => mesh.client.space('x'.repeat(256)),
        () => mesh.client.space('x', { keys: 'json' }),
        () => mesh.client.space('x', { values: 'tuple' })
      ],
      'a setting out of range': [
        { epsilon: 0 },
        { replicas: 6 },
        { slack: -1 },
        { policy: 'fair' }
      ].map(settings => () => mesh.client.configure(settings))
    }
    for (const [name, calls] of Object.entries(CASES)) {
      it(name, async () => {
        for (const call of calls) await refuses('INVALID_ARGUMENT', call)
        assert.deepEqual([await db.count(), await bytes().count()], [0, 0])
      })
    }
  })

  it('name a mistyped option, where ignoring it would clear everything', async () => {
    await db.put('k', 'v')
    await refuses('INVALID_ARGUMENT', () => db.clear({ prefx: 'a' }), /prefx/)
    await refuses('INVALID_ARGUMENT', () => db.clear({ limit: 0 }), /limit/)
    await refuses('INVALID_ARGUMENT', () => db.scan({ reversed: true }).toArray(), /reversed/)
    await refuses('INVALID_ARGUMENT', () => db.get('k', { timout: 1 }), /timout/)
    await refuses(
      'INVALID_ARGUMENT',
      () => mesh.client.space('x', { keyEncoding: 'bytes' }),
      /keyEncoding/
    )
    await refuses('INVALID_ARGUMENT', () => mesh.client.configure({ epsilom: 1 }), /epsilom/)
    assert.equal(await db.get('k'), 'v')
  })

  it('may be changed by the caller as soon as the call is made', async () => {
    const space = mesh.client.space('reused', { keys: 'bytes', values: 'bytes' })
    const buffer = Uint8Array.of(1)
    const writing = [space.put(buffer, buffer)]
    buffer[0] = 2
    writing.push(space.batch([{ type: 'put', key: buffer, value: buffer }]))
    buffer[0] = 3
    await Promise.all(writing)
    assert.deepEqual(
      (await space.scan().toArray()).map(({ key, value }) => [...key, ...value]),
      [
        [1, 1],
        [2, 2]
      ]
    )
  })

  it('give CLOSED on a closed handle', async () => {
    const client = await connect(mesh.invite)
    const space = client.space('closed')
    await client.close()
    await client.close()
    const calls = [
      () => client.get('k'),
      () => space.put('k', 'v'),
      () => space.scan().toArray(),
      () => client.transaction(tx => tx.get('k')),
      () => client.watch(),
      () => client.status()
    ]
    for (const call of calls) await refuses('CLOSED', call)
  })
})

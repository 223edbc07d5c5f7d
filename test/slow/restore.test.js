import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'
import { connect, createPeer } from 'rangemesh'
import { blobs } from 'rangemesh/blobs'
import { facts } from 'rangemesh/facts'
import { tables } from 'rangemesh/tables'
import { run, workspace } from '../support/command-line.js'
import { rawCaller } from '../support/raw-requests.js'

describe('the commands, on every kind of data', () => {
  const path = workspace()
  let peer, whole

  const command = (args, input) => run(args, { invite: peer.invite, input })
  async function output(args, input) {
    const { status, stdout, stderr } = await command(args, input)
    assert.equal(status, 0, stderr)
    return stdout
  }
  async function refusal(args) {
    const { status, stderr } = await command(args)
    assert.equal(status, 2, stderr)
    return stderr
  }
  const idsIn = async name => {
    const rows = await (await tables(peer).open(name)).select().toArray()
    return rows.map(row => row.id).sort()
  }

  before(async () => {
    peer = await createPeer()
    await peer.put('plain', '1')
    await peer.space('jobs').put('a', '1')
    for (const name of ['films', 'books']) {
      await (await tables(peer).create(name, { grid: ['id'] })).insert([{ id: 1 }, { id: 2 }])
    }
    await facts(peer, 'shop').write(tx => tx.add(tx.create('ITEM'), 'COST', 40))
    await blobs(peer, 'photos').put('one', Buffer.alloc(100, 1))
    await output(['export', path('whole.jsonl.gz')])
    whole = gunzipSync(readFileSync(path('whole.jsonl.gz'))).toString()
  })
  after(() => peer.close())

  it('say what a restore leaves, and make the mesh equal to the export with --replace', async () => {
    await Promise.all([peer.put('later', '2'), peer.space('other').put('b', '2')])
    const { stderr } = await command(['restore', path('whole.jsonl.gz')])
    assert.match(stderr, /overwrites \d+ keys, and leaves 2 others, which --replace would delete/)
    assert.equal(await peer.get('later'), '2')
    await facts(peer, 'shop').write(tx => tx.add(tx.create('ITEM'), 'COST', 50))
    assert.match(await refusal(['restore', path('whole.jsonl.gz')]), /version of the facts "shop"/)
    await tables(peer).drop('books')
    await tables(peer).create('books', { grid: ['title'] })
    await output(['restore', path('whole.jsonl.gz'), '--replace'])
    assert.equal(await output(['export']), whole)
  })

  it('replace one table from a whole export, and leave the rest', async () => {
    await tables(peer).drop('films')
    await (await tables(peer).create('films', { grid: ['id'] })).insert([{ id: 7 }])
    await (await tables(peer).open('books')).insert([{ id: 3 }])
    const args = ['restore', path('whole.jsonl.gz'), '--table', 'films']
    assert.match(await refusal(args), /version of the table "films"/)
    await output([...args, '--replace'])
    assert.deepEqual(await idsIn('films'), [1, 2])
    assert.deepEqual(await idsIn('books'), [1, 2, 3])
  })

  it('replace no more than the parts that an export was taken of', async () => {
    await output([
      'export',
      path('part'),
      '--space',
      'jobs',
      '--blobs',
      'photos',
      '--table',
      'books'
    ])
    await Promise.all([peer.space('jobs').put('b', '2'), blobs(peer, 'photos').delete('one')])
    await Promise.all([peer.put('plain', '2'), tables(peer).drop('books')])
    await output(['restore', path('part'), '--replace'])
    assert.deepEqual(await peer.space('jobs').scan().toArray(), [{ key: 'a', value: '1' }])
    assert.equal((await blobs(peer, 'photos').stat('one')).size, 100)
    assert.deepEqual([await peer.get('plain'), await idsIn('books')], ['2', [1, 2, 3]])
    const refusals = await Promise.all([
      refusal(['restore', path('part'), '--space', '', '--replace']),
      refusal(['restore', path('part'), '--tables', '--replace']),
      refusal(['export', path('part'), '--space', 'job'])
    ])
    assert.match(
      refusals.join(''),
      /no key of the plain space.*Use --table.*no key of the space "job"/s
    )
  })

  it('write, read and scan tuple keys and binary values', async () => {
    const flags = ['--space', 'readings', '--keys', 'tuple', '--values', 'base64']
    const key = ['attic', { date: '2026-01-05T00:00:00.000Z' }, { bigint: '-7' }, 1.5]
    await output(['put', JSON.stringify(key), ...flags], '/w\nA=\n')
    const readings = peer.space('readings', { keys: 'tuple', values: 'bytes' })
    assert.deepEqual(
      [...(await readings.get(['attic', new Date('2026-01-05'), -7n, 1.5]))],
      [255, 0]
    )
    const [json, text, ...refusals] = await Promise.all([
      output(['get', JSON.stringify(key), '--json', ...flags]),
      output(['scan', '--prefix', '["attic"]', ...flags]),
      refusal(['get', '[9007199254740993]', ...flags]),
      refusal(['get', '[{"date":"2026-02-30"}]', ...flags]),
      refusal(['clear', '--prefix', '[]', ...flags])
    ])
    assert.deepEqual(JSON.parse(json), { key, value: '/wA=' })
    assert.equal(text, `${JSON.stringify(key)}\t/wA=\n`)
    assert.match(refusals.join(''), /too long to be exact.*must be a JSON array.*is empty/s)
  })

  it('open an encrypted space with the secrets of a file', async () => {
    const [old, newest] = [Buffer.alloc(32, 1), Buffer.alloc(32, 2)]
    await peer.space('diary', { secret: old }).put('a', 'dear')
    writeFileSync(
      path('secrets'),
      `\ufeff${newest.toString('hex')}\r\n${old.toString('base64')}\r\n`
    )
    const flags = ['--space', 'diary', '--secret-file', path('secrets')]
    await output(['put', 'b', 'diary', ...flags])
    assert.equal(await output(['scan', ...flags]), 'a\tdear\nb\tdiary\n')
    assert.equal(await peer.space('diary', { secret: newest }).get('b'), 'diary')
  })

  it('take 32 raw bytes for a secret, but not a typed line of that length', async () => {
    const withSecret = (args, contents) => {
      writeFileSync(path('secret'), contents)
      return [...args, '--space', 'raw', '--secret-file', path('secret')]
    }
    const secret = Buffer.from(`${'ff'.repeat(31)}0a`, 'hex')
    await peer.space('raw', { secret }).put('a', 'dear')
    assert.equal(await output(withSecret(['get', 'a'], secret)), 'dear\n')
    const typed = 'my-password-of-just-this-length\n'
    assert.equal(typed.length, secret.length)
    assert.match(await refusal(withSecret(['put', 'b', 'x'], typed)), /not 32 bytes in hex/)
    assert.match(await refusal(withSecret(['put', 'b', 'x'], '')), /is empty/)
  })

  it('carry invites to a new mesh at the same address, but not past a change of the secret', async () => {
    const old = await createPeer()
    const ada = await old.createInvite({ name: 'ada', access: 'write', spaces: ['notes'] })
    const [listen] = old.addresses
    const at = mesh => ({ invite: mesh.invite })
    assert.match((await run(['export'], at(old))).stderr, /Left out: 1 invite \("ada"\)/)
    await run(['export', path('invited'), '--invites'], at(old))
    await old.rotateSecret()
    assert.match((await run(['restore', path('invited')], at(old))).stderr, /Left out 1 invite/)
    assert.deepEqual(await old.invites(), [])
    await old.close()

    const fresh = await createPeer({ listen })
    try {
      await assert.rejects(connect(ada), { code: 'WRONG_MESH' })
      assert.match((await run(['restore', path('invited')], at(fresh))).stderr, /Restored 1 invite/)
      const guest = await connect(ada)
      await guest.space('notes').put('a', 'b')
      await assert.rejects(guest.get('a'), { code: 'FORBIDDEN' })
      await guest.close()
      const raw = await rawCaller(ada)
      const { diff } = await raw.ask({ type: 'news', known: 0 })
      await raw.close()
      assert.deepEqual([diff.guest.name, diff.guest.origin], ['ada', undefined])
    } finally {
      await fresh.close()
    }
  })

  it('say when there are fewer copies than replicas, and before a leave makes it so', async () => {
    assert.match(await output(['status']), /^1 peer,.* only 1 of 3 copies, settled\n/)
    await createPeer({ join: peer.invite, name: 'second' })
    assert.match((await command(['leave', 'second'])).stderr, /will have only 1 of 3 copies/)
  })
})

import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { promisify } from 'node:util'
import { createPeer } from 'rangemesh'
import { launch, MAIN, run, workspace } from '../support/command-line.js'

describe('the commands that read and write', () => {
  const path = workspace()
  let peer
  before(async () => {
    peer = await createPeer({ dir: path('peer') })
  })
  after(() => peer?.close())

  const command = (args, input) => run(args, { invite: peer.invite, input })
  const contents = async prefix =>
    Object.fromEntries(
      (await peer.scan({ prefix }).toArray()).map(({ key, value }) => [key, value])
    )

  /** In `line`, "$@" is the command. Its output is bytes. */
  const inShell = line =>
    promisify(execFile)('sh', ['-c', line, 'sh', process.execPath, MAIN], {
      cwd: path(),
      env: { ...process.env, RANGEMESH_INVITE: peer.invite },
      encoding: 'buffer'
    })

  async function output(args, input) {
    const { status, stdout, stderr } = await command(args, input)
    assert.equal(status, 0, stderr)
    return stdout
  }

  it('puts, gets and deletes, finding the mesh in each of the four ways', async () => {
    // As Windows PowerShell saves it.
    writeFileSync(path('invite'), `\ufeff${peer.invite}\r\n`, 'utf16le')
    assert.deepEqual(await run(['put', 'one', '--dir', path('peer')], { input: 'two\nlines ø' }), {
      status: 0,
      stdout: '',
      stderr: ''
    })
    assert.equal((await run(['get', 'one', '--join', peer.invite])).stdout, 'two\nlines ø\n')
    assert.equal((await run(['delete', 'one', '--join-file', path('invite')])).status, 0)
    assert.deepEqual(await command(['get', 'one']), {
      status: 1,
      stdout: '',
      stderr: 'There is no key "one".\n'
    })
  })

  it('refuses a key or a value that is too large', async () => {
    const results = await Promise.all([
      command(['put', 'k'.repeat(4097), 'v']),
      command(['put', 'k'], 'v'.repeat(2 ** 20 + 1))
    ])
    for (const { status, stderr } of results) assert.match(`${status} ${stderr}`, /^2 .*TOO_LARGE/)
  })

  it('puts and gets any bytes exactly, and prints them with none replaced', async () => {
    const space = ['--space', 'bytes']
    const bytes = Buffer.from(Array.from({ length: 50_000 }, (_, at) => at * 7))
    await output(['put', 'blob', ...space], bytes)
    const raw = peer.space('bytes', { keys: 'bytes', values: 'bytes' })
    await raw.put(Buffer.from([0x6b, 0xff, 0x5c, 0x1b]), Buffer.from('ø\ufffd'))
    const watch = launch(['watch', '--initial', '--prefix', 'k', ...space], { invite: peer.invite })
    const [got, json, scanned, scannedJson] = await Promise.all([
      inShell('"$@" get blob --raw --space bytes'),
      output(['get', 'blob', '--json', ...space]),
      output(['scan', '--prefix', 'k', ...space]),
      output(['scan', '--prefix', 'k', '--json', ...space]),
      watch.said(/ready/)
    ])
    assert.deepEqual(got.stdout, bytes)
    assert.deepEqual(JSON.parse(json).value, { base64: bytes.toString('base64') })
    assert.equal(scanned, 'k\\xff\\x5c\\x1b\tø\ufffd\n')
    assert.deepEqual(JSON.parse(scannedJson), { key: { base64: 'a/9cGw==' }, value: 'ø\ufffd' })
    assert.equal((await watch.stop()).stdout, `put\t${scanned}ready\n`)
  })

  it('scans, counts and clears within bounds, and prints no escape that a key holds', async () => {
    await peer.load(['r/a', 'r/b', 'r/c\x1b[2J\x9b', 's'].map(key => ({ key, value: 'x\ny' })))
    const [text, json, count] = await Promise.all([
      output(['scan', '--prefix', 'r/', '--gt', 'r/a']),
      output(['scan', '--prefix', 'r/', '--reverse', '--limit', '1', '--json']),
      output(['count', '--gte', 'r/b', '--lte', 's'])
    ])
    assert.equal(text, 'r/b\tx\\ny\nr/c\\u001b[2J\\u009b\tx\\ny\n')
    assert.equal(json, '{"key":"r/c\\u001b[2J\\u009b","value":"x\\ny"}\n')
    assert.equal(count, '3\n')
    await output(['clear', '--prefix', 'r/', '--lt', 'r/c'])
    assert.deepEqual(Object.keys(await contents('r/')), ['r/c\x1b[2J\x9b'])
  })

  it('ends a scan quietly when its reader has had enough', async () => {
    await peer.load(
      Array.from({ length: 2000 }, (_, at) => ({ key: `many/${at}`, value: 'v'.repeat(1000) }))
    )
    const scan = launch(['scan'], { invite: peer.invite })
    await scan.said(/\n/)
    scan.child.stdout.destroy()
    const { status, stderr } = await scan.ended
    assert.deepEqual({ status, stderr }, { status: 0, stderr: '' })
    await peer.clear({ prefix: 'many/' })
  })

  it('watches until Ctrl-C', async () => {
    const watch = launch(['watch', '--prefix', 'w/', '--json'], { invite: peer.invite })
    await watch.said(/Watching/, 'stderr')
    await peer.put('w/a', '1')
    await peer.put('x', 'outside')
    await peer.delete('w/a')
    await watch.said(/delete/)
    const { status, stdout } = await watch.stop()
    const [first, second, ...more] = stdout.trim().split('\n').map(JSON.parse)
    assert.deepEqual(
      [status, first, second, more],
      [
        0,
        { type: 'put', key: 'w/a', value: '1', cursor: first.cursor },
        { type: 'delete', key: 'w/a', cursor: second.cursor },
        []
      ]
    )
    const resumed = launch(['watch', '--prefix', 'w/', '--since', first.cursor], {
      invite: peer.invite
    })
    await resumed.said(/ready/)
    assert.equal((await resumed.stop()).stdout, 'delete\tw/a\nready\n')
  })

  it('imports rows as typed, and counts repeated keys', async () => {
    writeFileSync(
      path('rows.csv'),
      '\ufeffCities\r\nLand;Name;Zip\r\nUS;Holtsville;00501\r\nNO;Oslo;0150\r\nNO;Oslo;0151\r\n'
    )
    const [csv, json] = await Promise.all([
      output(['import', path('rows.csv'), '--key', 'land,name', '--prefix', 'csv/', '--json']),
      output(
        ['import', '-', '--key', 'id', '--value', 'n', '--prefix', 'json/'],
        '{"id":1234567890123456789,"n":{"big":9007199254740993}}\n{"ID":"b","n":"text"}'
      )
    ])
    assert.deepEqual(JSON.parse(csv), { rows: 3, keys: 2, repeated: 1 })
    assert.deepEqual(await contents('csv/'), {
      'csv/NO/Oslo': '{"Land":"NO","Name":"Oslo","Zip":"0151"}',
      'csv/US/Holtsville': '{"Land":"US","Name":"Holtsville","Zip":"00501"}'
    })
    assert.equal(json, 'Wrote 2 rows.\n')
    assert.deepEqual(await contents('json/'), {
      'json/1234567890123456789': '{"big":9007199254740993}',
      'json/b': 'text'
    })
  })

  it('stops an import at a bad row, with its line and what was written', async () => {
    const { status, stderr } = await command(
      ['import', '-', '--key', 'k', '--value', 'v'],
      'k,v\nbad/1,a\nbad/2,b\n,c\nbad/4,d\n'
    )
    assert.equal(status, 2)
    assert.match(stderr, /^Wrote 2 rows\..*\nerror: Line 4: the key \("k"\) is empty/)
    assert.deepEqual(await contents('bad/'), { 'bad/1': 'a', 'bad/2': 'b' })
  })

  it('writes nothing from an export that is cut, and everything from a whole one', async () => {
    await peer.load(
      Array.from({ length: 3000 }, (_, at) => ({ key: `saved/${at}`, value: 'v'.repeat(500) }))
    )
    const before = await contents('')
    await output(['export', path('backup')])
    assert.deepEqual(
      readdirSync(path()).filter(name => name.startsWith('backup')),
      ['backup']
    )
    await peer.clear()
    const cut = await command(['restore', '-'], readFileSync(path('backup')).subarray(0, -10))
    assert.equal(cut.status, 2)
    assert.match(cut.stderr, /Nothing was written.\n.*cut short/)
    assert.equal(await peer.count(), 0)
    await output(['restore', path('backup')])
    assert.deepEqual(await contents(''), before)
  })

  it('adds an export to /dev/stdout, and nothing else, to the log that it leads to', async () => {
    writeFileSync(path('log'), 'earlier\n')
    const [exported] = await Promise.all([
      output(['export']),
      inShell('"$@" export /dev/stdout >> log')
    ])
    assert.equal(readFileSync(path('log'), 'utf8'), 'earlier\n' + exported)
  })

  it('changes settings, and reports the status once settled', async () => {
    assert.equal(
      JSON.parse(await output(['configure', '--epsilon', '0.5', '--grace-ms', '2m', '--json']))
        .graceMs,
      120_000
    )
    assert.match(await output(['configure']), /^forgetAfterMs +86400000$/m)
    const status = JSON.parse(await output(['status', '--wait', '--json']))
    assert.deepEqual(
      [status.settled, status.settings.epsilon, status.peers.map(({ name }) => name)],
      [true, 0.5, [peer.name]]
    )
    const line = `Protocol ${status.protocol}. Version ${status.peers[0].version} on every peer.`
    assert.equal((await output(['status'])).split('\n').at(-2), line)
  })
})

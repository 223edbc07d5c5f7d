import assert from 'node:assert/strict'
import { existsSync, mkdirSync, readdirSync } from 'node:fs'
import {
  linesWithoutFigures,
  statusLines,
  summaryLine
} from '../../../dist/programs/cli/status-view.js'
import { safe } from '../../../dist/programs/safe-text.js'
import { launch, run, workspace } from '../../support/command-line.js'
import { until } from '../../support/edge.js'

describe('the command line, without a mesh', () => {
  const path = workspace()

  it('shows examples in its help, without loading the network or the store', async () => {
    // Node's own trace of the modules that it loads.
    const { status, stdout, stderr } = await run(['import', '--help'], {
      env: { NODE_DEBUG: 'esm' }
    })
    assert.equal(status, 0)
    assert.match(stdout, /Examples:\n {2}rangemesh import/)
    assert.match(stderr, /node_modules\/commander/)
    assert.doesNotMatch(
      stderr,
      /node_modules\/(@?libp2p|classic-level|csv-parse|valibot|prom-client|string-width)/
    )
    assert.doesNotMatch(stderr, /dist\/(cli\/actions|client|files|facts|tables|store)\//)
  })

  it('names what is wrong with the usage, and exits with 2', async () => {
    const cases = [
      [['scna'], /unknown command 'scna'\n\(Did you mean scan\?\)/],
      [['scan', '--prefx', 'a'], /unknown option '--prefx'\n\(Did you mean --prefix\?\)/],
      [['scan', '--limit', '1.5'], /--limit.*'1.5'.*whole number/],
      [['get', 'k'], /--dir DIR or --join-file FILE, or set RANGEMESH_INVITE/],
      [['get', 'k', '--dir', path('absent')], /absent is not the directory of a peer/],
      [['get', 'k', '--join', 'nonsense'], /invite/],
      [['clear'], /--all/],
      [['clear', '--prefix', '', '--lt', 'log/2025'], /--prefix is empty.*--all/],
      [['start', '--dir', path('absent')], /--create.*--join/],
      [['start', '--dir', path('absent'), '--create', '--capacity', 'lots'], /--capacity.*500MB/]
    ]
    await Promise.all(
      cases.map(async ([args, message]) => {
        const { status, stdout, stderr } = await run(args)
        assert.match(stderr, message)
        assert.doesNotMatch(stderr, /^\s+at /m)
        assert.deepEqual({ status, stdout }, { status: 2, stdout: '' })
      })
    )
    assert.equal(existsSync(path('absent')), false)
  })

  it('leaves no copy of its input behind when a check of an export is interrupted', async () => {
    mkdirSync(path('temporary'))
    const check = launch(['restore', '-', '--check'], {
      input: null,
      env: { TMPDIR: path('temporary'), TEMP: path('temporary') }
    })
    await until(() => readdirSync(path('temporary')).length > 0)
    assert.equal((await check.stop()).status, 130)
    assert.deepEqual(readdirSync(path('temporary')), [])
  })

  it('spells out all that a terminal would obey, and nothing else', () => {
    assert.equal(
      safe('\x1b[2J\x9b\x7f\r\n\u202eTromsø 東京 👩‍🚀'),
      '\\u001b[2J\\u009b\\u007f\\r\\n\\u202eTromsø 東京 👩‍🚀'
    )
  })

  it('gives slack, and no goal that it is not held to, for a small mesh', () => {
    const line = summaryLine({
      settled: true,
      imbalance: 3,
      settings: { balance: 'keys', epsilon: 0.25, slack: 64, replicas: 2 },
      peers: [10, 30].map(keys => ({ state: 'up', keys, bytes: keys, load: keys, weight: 1 })),
      ranges: [{ owner: 'a', copies: ['b'] }]
    })
    assert.equal(line, '2 peers, 40 keys, 40 B, imbalance 3.00 (slack allows 64 keys), settled')
  })

  it('draws loads as bars in key order, with what is wrong and what is moving', () => {
    const lines = statusLines({
      settled: false,
      protocol: 3,
      imbalance: 2,
      reasons: ['c is down'],
      moving: [{ low: 'g', high: 'm', from: '東京', to: 'a\x1b[0m', keys: 500 }],
      settings: { balance: 'keys', epsilon: 0.25, replicas: 3 },
      survives: 'no peer',
      advice: 'It needs more.',
      moved: { keys: 1, bytes: 10, shifts: 1, reorders: 0 },
      peers: [
        { name: '東京', state: 'up', keys: 2000, bytes: 20_000, version: '1.1.0' },
        { name: 'a\x1b[0m', state: 'up', keys: 1000, bytes: 1500, version: '1.1.0' },
        { name: 'c', state: 'down', keys: 0, bytes: 0 }
      ].map(peer => ({ ...peer, load: peer.keys, weight: 1 })),
      ranges: [
        { low: null, owner: '東京', copies: ['c', 'a\x1b[0m'] },
        { low: 'm', owner: 'a\x1b[0m', copies: ['c', '東京'] }
      ]
    })
    assert.deepEqual(lines, [
      '3 peers (1 down), 3,000 keys, 22 kB, imbalance 2.00 (goal 1.25), only 2 of 3 copies, not settled',
      '',
      'PEER        STATE  LOAD                   KEYS    SIZE  FROM KEY',
      '東京        up     ████████████████████  2,000   20 kB  (start)',
      'a\\u001b[0m  up     ██████████            1,000  1.5 kB  m',
      'c           down                             0     0 B',
      '',
      '- c is down',
      '- moving 500 keys from 東京 to a\\u001b[0m: g to m',
      '',
      'It survives the loss of no peer. It needs more.',
      '1 key (10 B) changed owner so far, in 1 SHIFT and 0 REORDERs.',
      'Protocol 3. Version 1.1.0 on 東京, a\\u001b[0m; unknown on c.'
    ])
  })

  it('says what is wrong and what is moving without figures, where those are hidden', () => {
    const lines = linesWithoutFigures({
      protocol: 3,
      settled: false,
      reasons: ['c is down'],
      moving: [{ low: 'g', high: null, from: 'a', to: 'b', keys: 0 }],
      peers: [
        { name: 'a', state: 'up', keys: 0, bytes: 0 },
        { name: 'b', state: 'up', keys: 0, bytes: 0 },
        { name: 'c', state: 'down', keys: 0, bytes: 0 }
      ],
      settings: { replicas: 2 },
      survives: 'no peer',
      ranges: [{ low: null, owner: 'a', copies: ['b'] }]
    })
    assert.deepEqual(lines, [
      '3 peers (1 down), not settled',
      '',
      'PEER  STATE  FROM KEY',
      'a     up     (start)',
      'b     up',
      'c     down',
      '',
      '- c is down',
      '- moving keys from a to b: g to (end)',
      '',
      'It survives the loss of no peer.',
      'Protocol 3. Version unknown on every peer.',
      'Counts and sizes are hidden, because this invite does not cover all spaces.'
    ])
  })
})

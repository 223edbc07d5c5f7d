// check-package.js runs this under Jest and vitest, which load modules in a realm of their own.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createPeer } from 'rangemesh'
import { facts } from 'rangemesh/facts'
import { RangemeshLevel } from 'rangemesh/level'
import { tables } from 'rangemesh/tables'
import { simulate, startCluster } from 'rangemesh/testing'

const TIMEOUT_MS = 120_000

test(
  'a peer keeps its data in a directory, and locks it',
  async () => {
    const scratch = mkdtempSync(join(tmpdir(), 'rangemesh-runner-'))
    const dir = join(scratch, 'data')
    let peer
    try {
      peer = await createPeer({ dir })
      await peer.put('k', 'v')
      await expect(createPeer({ dir })).rejects.toMatchObject({ code: 'LOCKED' })
      await peer.close()
      peer = await createPeer({ dir })
      expect(await peer.get('k')).toBe('v')
    } finally {
      await peer?.close()
      rmSync(scratch, { recursive: true, force: true })
    }
  },
  TIMEOUT_MS
)

test(
  'a peer joins a cluster, and every layer works on it',
  async () => {
    const cluster = await startCluster({ peers: 2 })
    let peer
    try {
      peer = await createPeer({ join: cluster.invite })
      const client = await cluster.connect()
      // Node makes these bytes outside the realm of the test.
      const bytes = new TextEncoder().encode('bytes')

      const encodings = { keys: 'tuple', values: 'bytes' }
      await peer.space('typed', encodings).put([new Date(1), bytes], Buffer.from('v'))
      expect([...(await client.space('typed', encodings).get([new Date(1), bytes]))]).toEqual([118])

      const level = new RangemeshLevel(client)
      await level.batch([{ type: 'put', key: 'a', value: 'b' }])
      expect(await level.iterator().all()).toEqual([['a', 'b']])

      const db = facts(client, 'facts')
      await db.write(tx => tx.add(tx.create('THING'), 'photo', bytes))
      expect(await db.having('photo', bytes).toArray()).toHaveLength(1)

      const table = await tables(client).create('table', { grid: { n: 1 } })
      await table.insert([structuredClone({ n: 1, list: [1] })])
      expect(await table.select({ n: 1 }).toArray()).toEqual([{ n: 1, list: [1] }])
    } finally {
      await peer?.close()
      await cluster.stop()
    }
  },
  TIMEOUT_MS
)

test(
  'a simulation replays, and tells of a real timer',
  async () => {
    const story = async world => {
      const db = facts(await world.connect(), 'facts')
      const thing = await db.write(tx => tx.create('THING'))
      return [String(thing), Date.now(), Math.random(), crypto.randomUUID()]
    }
    expect(await simulate({}, story)).toEqual(await simulate({}, story))
    await expect(simulate({}, () => setTimeout(() => {}))).rejects.toThrow(/real timer/)
  },
  TIMEOUT_MS
)

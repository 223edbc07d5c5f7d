import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { connect } from 'rangemesh'
import { callsAtTheirLimits } from '../../test/support/calls-at-limits.js'
import { quantile } from '../bench/timing.js'
import { withMesh } from './mesh.js'

/** For each call at its limits: its seconds, and the longest that it stalled any peer's event loop. */
export async function limits() {
  const root = mkdtempSync(join(tmpdir(), 'rangemesh-limits-'))
  const peers = []
  const ask = async peer => peer.send('') && (await once(peer, 'message'))[0]
  const longestStallMs = async () => Math.max(...(await Promise.all(peers.map(ask))))
  let db
  try {
    let invite
    for (const name of ['a', 'b', 'c']) {
      const args = [join(root, name), ...(invite === undefined ? [] : [invite])]
      peers.push(fork(new URL('timed-peer.js', import.meta.url), args))
      ;[invite] = await once(peers.at(-1), 'message')
    }
    db = await connect(invite)
    const results = []
    for (const [call, run] of Object.entries(callsAtTheirLimits(db))) {
      await db.settled()
      await longestStallMs()
      const startedAt = performance.now()
      await run()
      const seconds = (performance.now() - startedAt) / 1000
      results.push({ call, seconds, stallMs: await longestStallMs() })
    }
    return results
  } finally {
    await db?.close()
    await Promise.all(peers.map(peer => peer.kill('SIGKILL') && once(peer, 'exit')))
    rmSync(root, { recursive: true, force: true })
  }
}

/** Commits a second on one key, by the number of clients and of callers in each. */
export function contention(commits = 2000) {
  return withMesh({}, 1000, async (cluster, db) => {
    const handles = [db]
    while (handles.length < 20) handles.push(await cluster.connect())
    const increment = handle =>
      handle.transaction(async tx => {
        tx.put('counter', String(Number((await tx.get('counter')) ?? 0) + 1))
      })
    async function rateOf(clients, callers) {
      const times = Math.ceil(commits / clients / callers)
      const startedAt = performance.now()
      await Promise.all(
        Array.from({ length: clients * callers }, async (_, caller) => {
          for (let i = 0; i < times; i++) await increment(handles[caller % clients])
        })
      )
      return (times * clients * callers * 1000) / (performance.now() - startedAt)
    }
    // Warms both paths up.
    await rateOf(1, 1)
    await rateOf(20, 1)
    const crowds = [
      [1, 1],
      [1, 20],
      [1, 200],
      [1, commits],
      [20, 1],
      [20, commits / 20]
    ]
    const rates = crowds.map(() => [])
    for (let round = 0; round < 3; round++) {
      for (const [i, crowd] of crowds.entries()) rates[i].push(await rateOf(...crowd))
    }
    const results = crowds.map(([clients, callers], i) => ({
      clients,
      callers,
      perSecond: quantile(rates[i], 0.5)
    }))
    const best = Math.max(...results.map(({ perSecond }) => perSecond))
    return results.map(result => ({ ...result, ofBest: result.perSecond / best }))
  })
}

/** Puts of 1 MiB, four at a time and all at once. */
export function burst(count = 200) {
  return withMesh({}, 1000, async (_, db) => {
    const value = 'x'.repeat(1024 * 1024)
    const results = []
    for (const atOnce of [4, count]) {
      const outcomes = { done: 0 }
      const startedAt = performance.now()
      await Promise.all(
        Array.from({ length: atOnce }, async (_, caller) => {
          for (let i = caller; i < count; i += atOnce) {
            const outcome = await db.put(`large/${i}`, value).then(
              () => 'done',
              error => error.code
            )
            outcomes[outcome] = (outcomes[outcome] ?? 0) + 1
          }
        })
      )
      const perSecond = (outcomes.done * 1000) / (performance.now() - startedAt)
      results.push({ atOnce, ...outcomes, perSecond })
      await db.clear({ prefix: 'large/' })
      await db.settled()
    }
    return results
  })
}

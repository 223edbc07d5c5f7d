import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { connect } from 'rangemesh'
import { callsAtTheirLimits } from '../../../test/support/calls-at-limits.js'

/** For each call at its limits: its seconds, and the longest stall of any peer's event loop. */
export async function stalls(scale) {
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
    const calls = Object.entries(callsAtTheirLimits(db))
    // Their sizes are the limits, so a smaller scale makes fewer of them.
    for (const [call, run] of calls.slice(0, Math.ceil(scale * calls.length))) {
      await db.settled()
      await longestStallMs()
      const startedAt = performance.now()
      await run()
      const seconds = (performance.now() - startedAt) / 1000
      results.push({ call, seconds, stallMs: await longestStallMs() })
    }
    return { 'longest stall, ms': Math.max(...results.map(it => it.stallMs)), calls: results }
  } finally {
    await db?.close()
    await Promise.all(peers.map(peer => peer.kill('SIGKILL') && once(peer, 'exit')))
    rmSync(root, { recursive: true, force: true })
  }
}

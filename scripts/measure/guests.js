// A greedy guest beside a bystander, whose spaces lie in one range of a mesh of three peers.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { RULES } from '../../dist/core/peer/guests/rules.js'
import { GREEDY_SPACE, smallCalls } from '../../test/workloads/greedy-guest.js'
import { keyOf, quantile, timed, valueOf } from '../bench/timing.js'
import { outcomeOf, withMesh } from './mesh.js'
import { anonymousMB, trackAnonymousMB } from './processes.js'

export const GUEST_ROWS = [...Object.keys(RULES), 'all']
const NEED_SNAPSHOTS = ['getPinned', 'scanPinned', 'countPinned', 'keep', 'unpin']

function typesOf(row) {
  if (row === 'all') return Object.keys(RULES)
  return NEED_SNAPSHOTS.includes(row) ? [row, 'snapshot'] : [row]
}

/** Makes small calls for `ms`, and then one commit of `writes`. */
async function standBy(space, ms, writes) {
  const failed = []
  const time = call =>
    timed(async () => {
      const outcome = await outcomeOf(call())
      if (outcome !== 'done') failed.push(outcome)
    })
  const small = smallCalls(space, 'small/')
  const times = []
  for (const end = performance.now() + ms; performance.now() < end; await sleep(10))
    for (const call of small) times.push(await time(call))
  const largeMs = await time(() =>
    space.transaction(async tx => {
      await tx.get('rate')
      for (let i = 0; i < writes; i++) tx.put(keyOf(i), valueOf(i))
    })
  )
  return { p50: quantile(times, 0.5), most: quantile(times, 1), largeMs, failed }
}

function compared({ p50, most, largeMs, ...rest }, alone) {
  return {
    'small calls, ms longer': { p50: p50 - alone.p50, most: most - alone.most },
    'large commit, times as long': largeMs / alone.largeMs,
    ...rest
  }
}

/** Each type of request alone and then all together, or `only` one. `scale` multiplies sizes. */
export function guests(scale = 1, only = undefined) {
  const [keys, ms] = [Math.ceil(50_000 * scale), 1500 * scale]
  return withMesh({ peers: 3, slack: 1_000_000 }, 0, async (cluster, db) => {
    const pids = () => cluster.peers.map(peer => peer.pid)
    const [own, other] = [db.space(GREEDY_SPACE), (await cluster.connect()).space('other')]
    const guest = fork(new URL('guests/guest-process.js', import.meta.url))
    const ended = once(guest, 'exit').then(() => Promise.reject(new Error('The guest has ended')))
    const tell = async order =>
      guest.send(order) && (await Promise.race([once(guest, 'message'), ended]))[0]
    try {
      // The first round warms the code up.
      await standBy(other, ms, keys)
      const first = await standBy(other, ms, keys)
      const atFirstMB = pids().map(anonymousMB)
      const rounds = []
      for (const name of only === undefined ? GUEST_ROWS : [only]) {
        console.error(`Measuring ${name}`)
        if ((await own.count()) < keys)
          await own.load(
            Array.from({ length: keys }, (_, i) => ({ key: `${i}`, value: valueOf(i) }))
          )
        const invite = await db.createInvite({
          name,
          access: 'write',
          spaces: [GREEDY_SPACE],
          bytesPerHour: Infinity
        })
        const stopTracking = trackAnonymousMB(pids)
        await tell({ invite, types: typesOf(name), scale: Math.min(1, scale) })
        // Together they get the time to fill the guest's account.
        const beside = await standBy(other, name === 'all' ? 10 * ms : ms, keys)
        const memoryMB = stopTracking()
        const [replies] = await Promise.all([tell('stop'), db.revokeInvite(name)])
        rounds.push({ name, ...beside, memoryMB, replies })
      }
      const last = await standBy(other, ms, keys)
      const mean = field => (first[field] + last[field]) / 2
      const alone = { p50: mean('p50'), most: mean('most'), largeMs: mean('largeMs') }
      return {
        alone: { ...alone, memoryMB: atFirstMB },
        ...Object.fromEntries(rounds.map(({ name, ...round }) => [name, compared(round, alone)]))
      }
    } finally {
      ended.catch(() => {})
      guest.kill('SIGKILL')
    }
  })
}

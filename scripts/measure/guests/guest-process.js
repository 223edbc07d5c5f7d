// The greedy guest, in a process of its own so that its work is not the bystander's. It answers an
// order once it has begun, and the next message with the number of replies of each type.
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { REQUEST_BYTES, REQUEST_KEYS } from '../../../dist/limits.js'
import { applyDiff } from '../../../dist/model/layout/diff.js'
import { seededRandom } from '../../../test/simulation/world.js'
import { rawCaller } from '../../../test/support/raw-requests.js'
import { beGreedy } from '../../../test/workloads/greedy-guest.js'

process.on('disconnect', () => process.exit())
for (let seed = 1; ; seed++) {
  const [{ invite, types, scale }] = await once(process, 'message')
  const caller = await rawCaller(invite)
  const layout = applyDiff(undefined, (await caller.ask({ type: 'news', known: 0 })).diff)
  let isOver = false
  process.once('message', () => (isOver = true))
  const greed = beGreedy({
    network: caller.network,
    layout: () => layout,
    sleep: () => sleep(1),
    isOver: () => isOver,
    types,
    inFlight: Math.ceil(200 * scale),
    random: seededRandom(seed),
    mostKeys: Math.ceil(REQUEST_KEYS * scale),
    mostBytes: Math.ceil(REQUEST_BYTES * scale)
  })
  process.send('begun')
  const replies = await greed
  await caller.close()
  process.send(replies)
}

// The limit: the barest store that makes the syncs and sends the messages that three synced copies
// need, on the libraries that rangemesh uses. It has no layouts, leases, checksums, accounts,
// retries or recovery. It serves one client, and does not order a put against an increment or a
// transaction on the same key, which no workload asks and which would cost no message or sync.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { connectBare } from './client.js'
import { RANGES } from './ranges.js'

/** It ends when its channel closes, however this process does. */
function startProcess(file, args) {
  const child = fork(new URL(file, import.meta.url), args, { execArgv: [] })
  const ended = once(child, 'exit')
  const fail = () => Promise.reject(new Error(`The bare store's ${file} did not start.`))
  const nextMessage = async () =>
    (await Promise.race([once(child, 'message'), ended.then(fail)]))[0]
  return { child, ended, nextMessage }
}

/** Three processes on loopback and a client. With `hasDoor`, a fourth serves HTTP at `doorUrl`. */
export async function startBare({ hasDoor = false } = {}) {
  const root = mkdtempSync(join(tmpdir(), 'rangemesh-bare-'))
  const processes = RANGES.map((_, i) => startProcess('server.js', [i, join(root, String(i))]))
  const kill = () => {
    for (const { child } of processes) child.kill('SIGKILL')
    rmSync(root, { recursive: true, force: true, maxRetries: 5 })
  }
  process.once('exit', kill)
  const nextMessages = () => Promise.all(processes.map(server => server.nextMessage()))
  const addresses = await nextMessages()
  processes.forEach(({ child }, i) => child.send(addresses.toSpliced(i, 1)))
  await nextMessages()
  const client = await connectBare(addresses)
  if (hasDoor) processes.push(startProcess('door.js', addresses))
  return {
    ...client,
    doorUrl: hasDoor ? await processes.at(-1).nextMessage() : undefined,
    settle() {},
    async stop() {
      await client.close()
      process.off('exit', kill)
      kill()
      await Promise.all(processes.map(({ ended }) => ended))
    }
  }
}

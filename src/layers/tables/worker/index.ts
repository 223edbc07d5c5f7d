import type { Channel } from '../../../core/client/layer-host.js'
import { TABLES_SPACE } from '../../../model/keys/spaces.js'
import { PROTOCOL } from '../wire/protocol-id.js'
import type { WorkerInit } from './init.js'
import type { Usage, Worker } from './worker.js'

/**
 * Serves this peer's part of selects and joins. Until the first of them it loads nothing and runs
 * no timer.
 */
export async function startWorker(
  init: WorkerInit
): Promise<{ stop: () => Promise<void>; usage: () => Promise<Usage> }> {
  let worker: Promise<Worker> | undefined
  let isStopped = false
  const load = async (): Promise<Worker> =>
    await (worker ??= import('./worker.js').then(({ Worker }) => new Worker(init)))

  async function serve(channel: Channel): Promise<void> {
    if (isStopped) throw new Error('the peer is stopping')
    await (await load()).serve(channel)
  }

  const onChannel = (channel: Channel): void => {
    serve(channel).catch((error: Error) => {
      channel.abort(error)
    })
  }
  // A worker reads the spaces of tables and nothing else, and a grant covers all of them or none.
  await init.channels.accept(PROTOCOL, onChannel, TABLES_SPACE)
  return {
    async stop() {
      isStopped = true
      await (await worker)?.stop()
    },
    usage: async () => (await load()).usage()
  }
}

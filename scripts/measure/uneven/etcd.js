import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { etcdVersion, startEtcd } from '../../bench/etcd.js'
import { keyOf, valueOf } from '../../bench/timing.js'
import { anyOf } from '../mesh.js'
import { startWriters } from './writers.js'

/** Go makes its own system calls, which no preloaded library sees; strace can hold them up. */
function delaySyncs(pid, ms) {
  const inject = `inject=fdatasync,fsync:delay_exit=${1000 * ms}`
  const args = ['-f', '-p', pid, '-e', 'trace=fdatasync,fsync', '-e', inject, '-o', '/dev/null']
  const tracer = spawn('strace', args, { stdio: 'ignore' })
  return () => tracer.kill() && once(tracer, 'exit')
}

export async function etcdWithSlowDisk() {
  if (etcdVersion() === undefined || spawnSync('strace', ['-V']).status !== 0) {
    return 'etcd or strace is not installed'
  }
  const results = {}
  for (const [role, nth] of Object.entries({ leader: 0, follower: 1 })) {
    for (const ms of [50, 300]) {
      const etcd = await startEtcd(5)
      const writers = startWriters(() => etcd.put(keyOf(anyOf(20_000)), valueOf(anyOf(20_000))))
      await sleep(3000)
      const healthy = await writers.rateOver(3000)
      const mend = delaySyncs(etcd.pids[nth], ms)
      await sleep(6000)
      const slowed = await writers.rateOver(2000)
      await mend()
      results[`the ${role}'s syncs ${ms} ms longer`] = {
        'healthy writes/s': healthy,
        '% of that after 6 to 8 s': (100 * slowed) / healthy,
        errors: await writers.stop()
      }
      etcd.stop()
    }
  }
  return results
}

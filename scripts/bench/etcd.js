import { execFile, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

/** etcd's own limit is raised to this, so that it loads in large batches. */
const BATCH_KEYS = 1000
const LOADERS = 4

export function etcdVersion() {
  return spawnSync('etcd', ['--version'], { encoding: 'utf8' }).stdout?.match(/\d+\.\d+\.\d+/)?.[0]
}

async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'))
  await Promise.all(servers.map(server => once(server, 'listening')))
  const ports = servers.map(server => server.address().port)
  await Promise.all(servers.map(server => new Promise(resolve => server.close(resolve))))
  return ports
}

/** A client of the leader, which spares etcd the forwarding of each request. */
async function leaderOf(urls) {
  const { Etcd3 } = await import('etcd3')
  for (let tries = 0; tries < 100; tries++, await sleep(200)) {
    for (const url of urls) {
      const status = await fetch(`${url}/v3/maintenance/status`, {
        method: 'POST',
        body: '{}'
      }).then(
        response => response.json(),
        () => ({})
      )
      if (status.leader !== undefined && status.leader === status.header.member_id)
        return { client: new Etcd3({ hosts: url }), leader: urls.indexOf(url) }
    }
  }
  throw new Error('etcd elected no leader')
}

/** Members on loopback, with etcd's defaults: synced writes and linearizable reads. */
export async function startEtcd(count = 3) {
  const all = Array.from({ length: count }, (_, i) => i)
  const root = mkdtempSync(join(tmpdir(), 'rangemesh-etcd-'))
  const urls = (await freePorts(2 * count)).map(port => `http://127.0.0.1:${port}`)
  const members = all.map(i =>
    spawn(
      'etcd',
      Object.entries({
        name: `m${i}`,
        'data-dir': join(root, `m${i}`),
        'listen-client-urls': urls[i],
        'advertise-client-urls': urls[i],
        'listen-peer-urls': urls[count + i],
        'initial-advertise-peer-urls': urls[count + i],
        'initial-cluster': all.map(j => `m${j}=${urls[count + j]}`).join(),
        'max-txn-ops': BATCH_KEYS
      }).map(([flag, value]) => `--${flag}=${value}`),
      { stdio: 'ignore' }
    )
  )
  const kill = () => {
    for (const member of members) member.kill('SIGKILL')
    rmSync(root, { recursive: true, force: true, maxRetries: 5 })
  }
  process.once('exit', kill)
  const { client, leader } = await leaderOf(urls.slice(0, count))
  const put = (key, value) => ({
    request_put: { key: Buffer.from(key), value: Buffer.from(value) }
  })
  const range = key => ({ request_range: { key: Buffer.from(key) } })
  const readMany = async keys =>
    (await client.kv.txn({ success: keys.map(range) })).responses.map(
      response => response.response_range.kvs[0]
    )
  return {
    /** The process ids, the leader's first. */
    pids: [members[leader], ...members.toSpliced(leader, 1)].map(member => member.pid),
    leaderUrl: urls[leader],
    put: (key, value) => client.kv.put(put(key, value).request_put),
    get: async key => (await client.kv.range(range(key).request_range)).kvs[0]?.value.toString(),
    getMany: async keys => (await readMany(keys)).map(kv => kv.value.toString()),
    // etcd 3.4 walks its index over the whole range whatever the limit, so it is also told where
    // the keys end.
    scan: async (gte, limit, lt) =>
      (await client.kv.range({ key: Buffer.from(gte), range_end: Buffer.from(lt), limit })).kvs.map(
        kv => ({ key: kv.key.toString(), value: kv.value.toString() })
      ),
    count: async prefix => client.getAll().prefix(prefix).count(),
    async load(entries) {
      let at = 0
      await Promise.all(
        Array.from({ length: LOADERS }, async () => {
          while (at < entries.length)
            await client.kv.txn({
              success: entries
                .slice(at, (at += BATCH_KEYS))
                .map(({ key, value }) => put(key, value))
            })
        })
      )
    },
    /** A swap that fails returns the present value, which saves the next attempt a read. */
    async increment(key) {
      let [kv] = (await client.kv.range(range(key).request_range)).kvs
      for (;;) {
        const sum = Number(kv.value) + 1
        const { succeeded, responses } = await client.kv.txn({
          compare: [{ key: kv.key, target: 'Mod', result: 'Equal', mod_revision: kv.mod_revision }],
          success: [put(key, String(sum))],
          failure: [range(key)]
        })
        if (succeeded) return sum
        ;[kv] = responses[0].response_range.kvs
      }
    },
    async update(keys, change) {
      for (let isDone = false; !isDone;) {
        const found = await readMany(keys)
        const values = change(found.map(kv => kv.value.toString()))
        const compare = found.map(kv => ({
          key: kv.key,
          target: 'Mod',
          result: 'Equal',
          mod_revision: kv.mod_revision
        }))
        isDone = (
          await client.kv.txn({ compare, success: keys.map((key, i) => put(key, values[i])) })
        ).succeeded
      }
    },
    /** Writes a second, as etcd's own client finds in a minute. It fails below 15,000. */
    async checkPerf() {
      const args = [`--endpoints=${urls[leader]}`, 'check', 'perf', '--load=xl']
      const output = await new Promise(resolve => {
        const options = { env: { ...process.env, ETCDCTL_API: '3' } }
        execFile('etcdctl', args, options, (error, stdout) => resolve(stdout || String(error)))
      })
      const rate = output.match(/(\d+) writes\/s/)?.[1]
      if (rate === undefined) throw new Error(`etcdctl (Debian: etcd-client) said: ${output}`)
      return Number(rate)
    },
    settle() {},
    stop() {
      client.close()
      process.off('exit', kill)
      kill()
    }
  }
}

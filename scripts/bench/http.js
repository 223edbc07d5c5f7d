// The HTTP door beside etcd's HTTP gateway and the bare store's door, under one load generator.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { createInterface } from 'node:readline'
import { connect } from 'rangemesh'
import { inviteFromDir } from '../../dist/programs/cli/mesh.js'
import { MAIN } from '../../test/support/command-line.js'
import { startBare } from './bare/index.js'
import { startEtcd } from './etcd.js'

/** Each call in flight has a connection, which is kept. Resolves to the body of a success. */
function callerOf(url, headers = {}) {
  const { hostname, port } = new URL(url)
  const agent = new Agent({ keepAlive: true })
  return (method, path, body) =>
    new Promise((resolve, reject) => {
      const asking = request({ agent, hostname, port, method, path, headers }, response => {
        let text = ''
        response.on('data', chunk => (text += chunk))
        response.on('end', () => {
          if (response.statusCode < 300) resolve(text)
          else reject(new Error(`${method} ${path} gave ${response.statusCode}: ${text}`))
        })
      })
      asking.on('error', reject).end(body)
    })
}

function keysAt(url, headers) {
  const call = callerOf(url, headers)
  return {
    put: (key, value) => call('PUT', `/v1/keys/${key}`, value),
    get: key => call('GET', `/v1/keys/${key}`)
  }
}

/** Three peers and a door, as `rangemesh local` runs them. */
export async function startDoor() {
  const local = spawn(process.execPath, [MAIN, 'local', '--http', '0', '--json'], {
    // It stops when the channel closes, however this process ends.
    stdio: ['ignore', 'pipe', 'ignore', 'ipc']
  })
  const ended = once(local, 'exit')
  const failed = ended.then(() => Promise.reject(new Error('rangemesh local did not start.')))
  const [line] = await Promise.race([once(createInterface(local.stdout), 'line'), failed])
  const { dir, http } = JSON.parse(line)
  const invite = await inviteFromDir(dir)
  const db = await connect(invite)
  return {
    ...keysAt(http, { authorization: `Bearer ${invite}` }),
    load: entries => db.load(entries),
    settle: () => db.settled(),
    async stop() {
      await db.close()
      local.disconnect()
      await ended
    }
  }
}

export async function startBareDoor() {
  const bare = await startBare({ hasDoor: true })
  return { ...bare, ...keysAt(bare.doorUrl) }
}

export async function startGateway() {
  const etcd = await startEtcd()
  const call = callerOf(etcd.leaderUrl)
  const post = (path, fields) => call('POST', `/v3/kv/${path}`, JSON.stringify(fields))
  return {
    ...etcd,
    put: (key, value) => post('put', { key: btoa(key), value: btoa(value) }),
    get: async key => atob(JSON.parse(await post('range', { key: btoa(key) })).kvs[0].value)
  }
}

// Machines as network namespaces. Nothing in them reaches the real network.
import { execFile, execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

const CLI = fileURLToPath(new URL('../../dist/programs/cli/main.js', import.meta.url))

export const namespace = machine => `rangemesh-${process.pid}-${machine}`
export const ip = (command, input) => execFileSync('ip', command.split(' '), { input })
export const within = (machine, ...command) => ['netns', 'exec', namespace(machine), ...command]

export function nft(machine, input) {
  execFileSync('ip', within(machine, 'nft', '-f', '-'), { input })
}

export async function cli(machine, ...args) {
  const command = within(machine, process.execPath, CLI, ...args)
  const options = { timeout: 60_000, maxBuffer: 64 * 2 ** 20 }
  return (await promisify(execFile)('ip', command, options)).stdout.trim()
}

/** Machines around one switch, until `defer` ends them. What their peers say goes to `log`. */
export function machines(defer, log) {
  function add(machine) {
    ip(`netns add ${namespace(machine)}`)
    defer(() => ip(`netns delete ${namespace(machine)}`))
    ip(`-n ${namespace(machine)} link set lo up`)
  }

  return {
    add,

    /** Skips `test` where that cannot be done. */
    addSwitch(test) {
      try {
        if (spawnSync('nft', ['--version']).status !== 0) throw new Error('No nftables')
        add('switch')
      } catch {
        console.log(
          '    Skipped: building network namespaces needs Linux, root, iproute2 and nftables.'
        )
        test.skip()
      }
      ip(`-n ${namespace('switch')} link add br0 up type bridge mcast_snooping 0`)
    },

    /** Gives a new machine an `eth0` on the switch. */
    plug(machine) {
      add(machine)
      const far = `peer name eth0 netns ${namespace(machine)}`
      ip(`-n ${namespace('switch')} link add to-${machine} up master br0 type veth ${far}`)
      ip(`-n ${namespace(machine)} link set eth0 up`)
    },

    /** Resolves, once the peer is open, to the function that ends it. */
    async start(machine, ...args) {
      const child = spawn('ip', within(machine, process.execPath, CLI, 'start', '--json', ...args))
      const exited = once(child, 'close')
      const stop = async signal => {
        child.kill(signal)
        await exited
      }
      defer(() => stop('SIGKILL'))
      child.stderr.on('data', text => log.push(`${machine}: ${String(text).trim()}`))
      await Promise.race([
        once(child.stdout, 'data'),
        exited.then(() => {
          throw new Error(`The peer ended: ${log.at(-1)}`)
        })
      ])
      return stop
    }
  }
}

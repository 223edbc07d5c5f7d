// A peer of `rangemesh local`: `rangemesh start` in a process of its own.
import { spawn } from 'node:child_process'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import type { LocalPeer } from './local-mesh.js'
import { note } from './output.js'

const MAIN = fileURLToPath(new URL('main.js', import.meta.url))

export interface ChildPeer {
  /** Rejects if the process ends before its peer is open. */
  opened: Promise<void>
  ended: Promise<void>
  stop: () => Promise<void>
}

export function startChild(
  { name, dir }: LocalPeer,
  flags: readonly string[],
  invite = ''
): ChildPeer {
  // The peer stops when the channel closes, so it cannot outlive this process, however that ends.
  const child = spawn(
    process.execPath,
    [MAIN, 'start', '--json', '--dir', dir, '--name', name, ...flags],
    {
      env: { ...process.env, RANGEMESH_INVITE: invite },
      stdio: ['ignore', 'pipe', 'pipe', 'ipc']
    }
  )
  let stopping = false
  createInterface({ input: child.stderr! }).on('line', line => {
    if (!stopping || line.startsWith('error:')) note(`[${name}] ${line}`)
  })
  const ended = new Promise<void>(resolve => {
    child.on('error', error => {
      note(`[${name}] ${error.message}`)
      resolve()
    })
    child.on('exit', (_, signal) => {
      if (signal !== null && !stopping) note(`[${name}] was ended by ${signal}.`)
      // Its last output may arrive after the exit.
      if (child.stderr!.closed) resolve()
      else child.stderr!.on('close', resolve)
    })
  })
  const opened = new Promise<void>((resolve, reject) => {
    child.stdout!.once('data', () => {
      resolve()
    })
    void ended.then(() => {
      reject(new Error(`${name} did not start.`))
    })
  })
  async function stop(): Promise<void> {
    stopping = true
    if (child.connected) child.disconnect()
    await ended
  }
  return { opened, ended, stop }
}

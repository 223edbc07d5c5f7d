import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Settings } from '../../../api.js'
import { invalid } from '../../../errors.js'
import { belongsToMesh } from '../../../platform/store/directory.js'
import { type Door, openDoor } from '../../http/door.js'
import { type ChildPeer, startChild } from '../child-peer.js'
import { interruption } from '../exit.js'
import { doorOptionsOf, type HttpFlags } from '../http-flags.js'
import { localMembers, type LocalPeer, newLocalPeers } from '../local-mesh.js'
import { inviteFromDir } from '../mesh.js'
import { note, printJson, printLines, withProgress } from '../output.js'
import { settingArguments } from '../settings.js'
import { counted, shellWord } from '../text.js'

const DEFAULT_PEERS = 3

interface LocalFlags extends HttpFlags, Partial<Settings> {
  peers?: number
  dir?: string
  dashboard?: number
  json?: boolean
}

/**
 * Starts the members that `dir` has, or founds a mesh there, and adds peers up to the number asked
 * for.
 */
async function startPeers(
  dir: string,
  flags: LocalFlags,
  children: ChildPeer[],
  signal: AbortSignal
): Promise<void> {
  if (await belongsToMesh(dir)) {
    throw invalid(
      `${dir} is the directory of one peer. Run it with: rangemesh start --dir ${shellWord(dir)}`
    )
  }
  const members = await localMembers(dir)
  const wanted = flags.peers ?? (members.length || DEFAULT_PEERS)
  if (wanted < members.length) {
    throw invalid(
      `The mesh in ${dir} has ${members.length} peers. Leave out --peers to start them all, then remove some with rangemesh leave.`
    )
  }
  const settings = settingArguments(flags)
  if (members.length > 0 && settings.length > 0) {
    note('The mesh exists, and keeps its settings. Change them with rangemesh configure.')
  }
  const fresh = await newLocalPeers(dir, wanted - members.length)
  let open = 0

  async function startAll(peers: LocalPeer[], extra: string[], invite?: string): Promise<void> {
    signal.throwIfAborted()
    const started = peers.map(peer => startChild(peer, extra, invite))
    children.push(...started)
    await Promise.all(
      started.map(async child => {
        await child.opened
        open++
      })
    )
  }

  await withProgress(
    () => ({ text: `Starting ${counted(wanted, 'peer')}`, share: open / wanted }),
    async () => {
      if (members.length > 0) await startAll(members, [])
      else await startAll(fresh.splice(0, 1), ['--create', ...settings])
      await startAll(fresh, [], await inviteFromDir(dir))
    }
  )
}

async function announce(
  dir: string,
  peers: number,
  { dashboard, http }: { dashboard: string; http: string | null },
  flags: LocalFlags
): Promise<void> {
  if (flags.json === true) return await printJson({ dir, peers, dashboard, http })
  await printLines([
    `A mesh of ${counted(peers, 'peer')} is running in ${dir}. Ctrl-C stops it${flags.dir === undefined ? ' and deletes its data' : ''}.`,
    `  Dashboard at ${dashboard}`,
    ...(http === null ? [] : [`  HTTP at ${http}`]),
    '',
    'Try this in another terminal:',
    ...['put city/NO/Oslo 580000', 'scan --prefix city/', 'status'].map(
      command => `  rangemesh ${command} --dir ${shellWord(dir)}`
    ),
    ''
  ])
}

async function run(
  dir: string,
  flags: LocalFlags,
  children: ChildPeer[],
  http: string | null,
  signal: AbortSignal
): Promise<void> {
  const [{ openDashboard }, { connect }] = await Promise.all([
    import('../../dashboard/server.js'),
    import('../../../node/connect.js')
  ])
  const dashboard = await openDashboard(flags.dashboard ?? 0)
  await startPeers(dir, flags, children, signal)
  dashboard.show(await connect(await inviteFromDir(dir), { signal }))
  await announce(dir, children.length, { dashboard: dashboard.url, http }, flags)
  await Promise.all(
    children.map(async child => {
      await child.ended
    })
  )
  throw new Error('Every peer has stopped.')
}

export async function local(flags: LocalFlags): Promise<void> {
  const signal = interruption()
  const stopped = once(signal, 'abort')
  const dir = flags.dir ?? (await mkdtemp(join(tmpdir(), 'rangemesh-')))
  const children: ChildPeer[] = []
  let door: Door | undefined
  try {
    const doorOptions = doorOptionsOf(flags, dir)
    door = doorOptions && (await openDoor(doorOptions))
    const running = run(dir, flags, children, door?.url ?? null, signal)
    await Promise.race([stopped, running, door?.closed ?? stopped])
  } finally {
    await door?.close()
    await Promise.all(
      children.map(async child => {
        await child.stop()
      })
    )
    if (flags.dir === undefined) await rm(dir, { recursive: true, force: true })
  }
}

// start.
import { once } from 'node:events'
import type { Peer, Settings } from '../../../api.js'
import { invalid } from '../../../errors.js'
import type { Traits } from '../../../model/layout/traits.js'
import { isLoopback } from '../../../platform/net/addresses.js'
import { parseInvite } from '../../../platform/net/invite.js'
import { belongsToMesh } from '../../../platform/store/directory.js'
import { openDoor } from '../../http/door.js'
import { interruption } from '../exit.js'
import { doorOptionsOf, type HttpFlags } from '../http-flags.js'
import type { InviteFlags } from '../mesh-flags.js'
import { inviteFromEnvironment, inviteFromFlags } from '../mesh.js'
import { log, note, printJson, printLines } from '../output.js'
import { settingsOf } from '../settings.js'
import { shellWord } from '../text.js'

interface StartFlags extends InviteFlags, HttpFlags, Partial<Settings>, Traits {
  dir: string
  create?: boolean
  name?: string
  listen?: string[]
  announce?: string[]
  lan?: boolean
  capacity?: number
  dashboard?: number
  json?: boolean
}

/**
 * An empty directory never founds a mesh by accident: it may be a mistyped path, or a disk that is
 * not mounted.
 */
async function inviteToJoin(flags: StartFlags): Promise<string | undefined> {
  const given = await inviteFromFlags(flags)
  if (given !== undefined || flags.create === true) return given
  const invite = inviteFromEnvironment()
  if (await belongsToMesh(flags.dir)) {
    if (invite !== undefined) note(`${flags.dir} has a mesh, so RANGEMESH_INVITE is not used.`)
    return undefined
  }
  if (invite === undefined) {
    throw invalid(
      `${flags.dir} does not belong to a mesh yet. Give --create to found one. To join one, give --join-file FILE or set RANGEMESH_INVITE.`
    )
  }
  return invite
}

/** Unlike a flag, a variable is not shown to other users, even for npx or a shell in between. */
function withInvite(invite: string, command: string): string {
  return process.platform === 'win32'
    ? `$env:RANGEMESH_INVITE='${invite}'; ${command}`
    : `RANGEMESH_INVITE=${invite} ${command}`
}

async function introduce(
  peer: Peer,
  flags: StartFlags,
  { dashboard, http }: Record<'dashboard' | 'http', string | null>
): Promise<void> {
  const { id, name, addresses } = peer
  if (flags.json === true) return await printJson({ id, name, addresses, dashboard, http })
  const dir = shellWord(flags.dir)
  // A peer that listens only on loopback may have joined one that others can dial.
  const reachable = parseInvite(peer.invite).seeds.some(seed => !seed.addresses.every(isLoopback))
  // The invite is the key to all the data, so it stays out of log files.
  const invite = process.stdout.isTTY ? peer.invite : 'INVITE'
  const heading = reachable
    ? 'To add a peer, run this on the next machine:'
    : 'To add a peer on this machine (for other machines, start with --lan):'
  const nextDir = reachable ? dir : shellWord(`${flags.dir.replace(/[\\/]+$/, '')}-next`)
  const aboutInvite = process.stdout.isTTY
    ? 'Whoever has that invite can read and change everything.'
    : `where INVITE is what this prints: rangemesh invite --dir ${dir}`
  await printLines([
    `${name} is running in ${flags.dir}. Ctrl-C stops it.`,
    ...addresses.map(address => `  ${flags.announce ? 'Announcing' : 'Listening on'} ${address}`),
    ...(dashboard === null ? [] : [`  Dashboard at ${dashboard}`]),
    ...(http === null ? [] : [`  HTTP at ${http}`]),
    '',
    heading,
    `  ${withInvite(invite, `rangemesh start --dir ${nextDir}`)}`,
    aboutInvite,
    ''
  ])
}

export async function start(flags: StartFlags): Promise<void> {
  const signal = interruption()
  const stopped = once(signal, 'abort')
  const doorOptions = doorOptionsOf(flags, flags.dir)
  const join = await inviteToJoin(flags)
  // The ports come first, so that a taken one fails the command before it has joined anything.
  const dashboard =
    flags.dashboard === undefined
      ? undefined
      : await (await import('../../dashboard/server.js')).openDashboard(flags.dashboard)
  const [door, { createPeer }, { tuneOwnProcess }] = await Promise.all([
    doorOptions && openDoor(doorOptions),
    import('../../../node/create-peer.js'),
    import('../../../node/own-process.js')
  ])
  tuneOwnProcess()
  const { dir, name, listen, announce, lan, capacity, zone, transient, weight } = flags
  const peer = await createPeer({
    dir,
    join,
    name,
    listen,
    announce,
    lan,
    capacity,
    zone,
    transient,
    weight,
    ...settingsOf(flags),
    log,
    signal
  }).catch((error: unknown) => {
    if (!signal.aborted) throw error
  })
  if (peer === undefined) return note('Stopped before the peer was open.')
  try {
    dashboard?.show(peer)
    await introduce(peer, flags, { dashboard: dashboard?.url ?? null, http: door?.url ?? null })
    await Promise.race([stopped, peer.closed, door?.closed ?? stopped])
  } finally {
    await door?.close()
    await dashboard?.close()
    await peer.close()
  }
  log(`${peer.name} has stopped.`)
}

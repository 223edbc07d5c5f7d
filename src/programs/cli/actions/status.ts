// status and configure.
import type { Mesh, Settings, Status } from '../../../api.js'
import { parseInvite } from '../../../platform/net/invite.js'
import type { MeshFlags } from '../mesh-flags.js'
import { type Call, withMesh } from '../mesh.js'
import { printReport } from '../output.js'
import { settingsOf } from '../settings.js'
import { linesWithoutFigures, statusLines } from '../status-view.js'
import { withReasons } from '../waiting.js'

async function current(mesh: Mesh, call: Call, wait: boolean): Promise<Status> {
  if (!wait) return await mesh.status(call)
  return await withReasons(
    mesh,
    'Waiting for the mesh to settle',
    async () => await mesh.settled(call)
  )
}

/**
 * A guest gets 0 for every figure, unless its invite covers all spaces. The capacities tell the two
 * apart, since those of an empty mesh are not 0.
 */
function hidesFigures(invite: string, { peers }: Status): boolean {
  return 'pass' in parseInvite(invite) && peers.every(peer => peer.capacity === 0)
}

export async function status(flags: MeshFlags & { wait?: boolean }): Promise<void> {
  await withMesh(flags, async (mesh, call, invite) => {
    const status = await current(mesh, call, flags.wait === true)
    const linesOf = hidesFigures(invite, status) ? linesWithoutFigures : statusLines
    await printReport(flags, status, linesOf)
  })
}

function settingLines(settings: Required<Settings>): string[] {
  const width = Math.max(...Object.keys(settings).map(name => name.length)) + 2
  return Object.entries(settings).map(([name, value]) => `${name.padEnd(width)}${String(value)}`)
}

export async function configure(flags: MeshFlags & Partial<Settings>): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const changes = settingsOf(flags)
    if (Object.keys(changes).length > 0) await mesh.configure(changes, call)
    const { settings } = await mesh.status(call)
    await printReport(flags, settings, settingLines)
  })
}

// status and configure.
import type { Mesh, Settings, Status } from '../../../api.js'
import type { MeshFlags } from '../mesh-flags.js'
import { type Call, withMesh } from '../mesh.js'
import { printReport } from '../output.js'
import { settingsOf } from '../settings.js'
import { statusLines } from '../status-view.js'
import { withReasons } from '../waiting.js'

async function current(mesh: Mesh, call: Call, wait: boolean): Promise<Status> {
  if (!wait) return await mesh.status(call)
  return await withReasons(
    mesh,
    'Waiting for the mesh to settle',
    async () => await mesh.settled(call)
  )
}

export async function status(flags: MeshFlags & { wait?: boolean }): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const status = await current(mesh, call, flags.wait === true)
    await printReport(flags, status, statusLines)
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

// status and configure.
import type { Command } from 'commander'
import type { Mesh, Settings, Status } from '../../api.js'
import { examples } from '../flags.js'
import { type Call, meshCommand, type MeshFlags, withMesh } from '../mesh.js'
import { printJson, printLines } from '../output.js'
import { addSettingFlags, settingsOf } from '../settings.js'
import { withReasons } from '../waiting.js'

async function current (mesh: Mesh, call: Call, wait: boolean): Promise<Status> {
  return wait ? await withReasons(mesh, 'Waiting for the mesh to settle', async () => await mesh.settled(call)) : await mesh.status(call)
}

async function status (flags: MeshFlags & { wait?: boolean }): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const status = await current(mesh, call, flags.wait === true)
    await (flags.json === true ? printJson(status) : printLines((await import('../status-view.js')).statusLines(status)))
  })
}

async function configure (flags: MeshFlags & Partial<Settings>): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const changes = settingsOf(flags)
    if (Object.keys(changes).length > 0) await mesh.configure(changes, call)
    const { settings } = await mesh.status(call)
    await (flags.json === true ? printJson(settings) : printLines(Object.entries(settings).map(([name, value]) => `${name.padEnd(10)}${String(value)}`)))
  })
}

export function register (program: Command): void {
  meshCommand(program, 'status')
    .description('show the peers in key order, their loads, and what is wrong or moving')
    .option('--wait', 'first wait until the mesh has settled (for ever, unless --timeout is given)')
    .addHelpText('after', examples('rangemesh status --dir ./data', 'rangemesh status --wait --timeout 5m --json'))
    .action(status)

  addSettingFlags(meshCommand(program, 'configure'), 'Settings:')
    .description('change the settings of the mesh, and show them')
    .addHelpText('after', examples('rangemesh configure --dir ./data', 'rangemesh configure --epsilon 0.5 --balance bytes'))
    .action(configure)
}

// status, configure, leave, forget and recover.
import type { Command } from 'commander'
import { examples } from '../flags.js'
import { actionsIn } from '../lazy.js'
import { meshCommand } from '../mesh-flags.js'
import { addSettingFlags } from '../settings.js'
import { registerAccess } from './access.js'

const mesh = actionsIn(() => import('../actions/status.js'))
const members = actionsIn(() => import('../actions/members.js'))

const YES_HELP = 'go ahead without asking'

export function register(program: Command): void {
  meshCommand(program, 'status')
    .description('show the peers in key order, their loads, and what is wrong or moving')
    .option('--wait', 'first wait until the mesh has settled (for ever, unless --timeout is given)')
    .addHelpText(
      'after',
      examples('rangemesh status --dir ./data', 'rangemesh status --wait --timeout 5m --json')
    )
    .action(mesh('status'))

  addSettingFlags(meshCommand(program, 'configure'), 'Settings:')
    .description('change the settings of the mesh, and show them')
    .addHelpText(
      'after',
      examples(
        'rangemesh configure --dir ./data',
        'rangemesh configure --epsilon 0.5 --balance bytes'
      )
    )
    .action(mesh('configure'))

  meshCommand(program, 'leave <name>')
    .description('have a running peer hand over its keys and go')
    .addHelpText('after', examples('rangemesh leave attic --dir ./data'))
    .action(members('leave'))

  meshCommand(program, 'forget <name>')
    .description('give up on a peer that is dead for good')
    .option('-y, --yes', YES_HELP)
    .addHelpText('after', examples('rangemesh forget attic --dir ./data'))
    .action(members('forget'))

  program
    .command('recover')
    .description('carry on from a stopped peer after most voters are lost for good')
    .requiredOption('--dir <dir>', 'the directory of a surviving peer, which must not be running')
    .option('-y, --yes', YES_HELP)
    .option('--json', 'print JSON')
    .addHelpText('after', examples('rangemesh recover --dir ./data'))
    .action(members('recover'))

  registerAccess(program)
}

// start, invite and local.
import { type Command, Option } from 'commander'
import { MAX_WEIGHT } from '../../../limits.js'
import { byteSize, decimal, examples, repeated, wholeNumber } from '../flags.js'
import { addHttpFlags } from '../http-flags.js'
import { actionsIn } from '../lazy.js'
import { addInviteFlags } from '../mesh-flags.js'
import { addSettingFlags } from '../settings.js'
import { registerInvite } from './access.js'

const peer = actionsIn(() => import('../actions/start.js'))
const mesh = actionsIn(() => import('../actions/local.js'))

const MAX_LOCAL_PEERS = 64

export function register(program: Command): void {
  registerStart(program)
  registerInvite(program)
  registerLocal(program)
}

function registerStart(program: Command): void {
  const command = program
    .command('start')
    .description('run a peer')
    .requiredOption('--dir <dir>', 'where it keeps its data, its identity and the secret')
    .addOption(
      new Option('--create', 'found a new mesh, unless the directory has one').conflicts([
        'join',
        'joinFile'
      ])
    )
  addInviteFlags(command)
    .option('--name <name>', 'what to call it; unique in the mesh')
    .option(
      '--listen <multiaddr>',
      'where to listen, such as /ip4/0.0.0.0/tcp/4700 or /ip4/0.0.0.0/tcp/4701/ws; may be repeated',
      repeated
    )
    .option(
      '--announce <multiaddr>',
      'an address to give to others in place of those; may be repeated',
      repeated
    )
    .option('--lan', 'listen on every interface, and find members by mDNS')
    .option('--no-lan', 'undo an earlier --lan')
    .option(
      '--capacity <size>',
      'how much it may store, such as 20GB, or "disk" (default: as last given, or the free disk)',
      text => (text === 'disk' ? Infinity : byteSize(text))
    )
    .option('--zone <name>', "what fails together (default: as last given, or the host's name)")
    .option('--transient', 'it may vanish at any moment, as a laptop does')
    .option('--no-transient', 'undo an earlier --transient')
    .option(
      '--weight <number>',
      "its share of the load, beside the others' (default: as last given, or 1)",
      decimal(1 / MAX_WEIGHT)
    )
    .option(
      '--dashboard <port>',
      'serve the dashboard, /metrics and /healthz on loopback; 0 takes a free port',
      wholeNumber(0, 65535)
    )
  addHttpFlags(command).option(
    '--json',
    'once it is open, print { id, name, addresses, dashboard, http }'
  )
  addSettingFlags(command)
    .addHelpText(
      'after',
      examples(
        'rangemesh start --dir ./data --create --lan --dashboard 8080',
        'rangemesh start --dir ./data --join-file invite.txt --name attic',
        'rangemesh start --dir ./data --http 8700'
      )
    )
    .action(peer('start'))
}

function registerLocal(program: Command): void {
  const command = program
    .command('local')
    .description('run a mesh of several processes on this machine, with the dashboard')
    .option(
      '--peers <count>',
      'how many (default: those in --dir, or 3)',
      wholeNumber(1, MAX_LOCAL_PEERS)
    )
    .option(
      '--dir <dir>',
      'keep the data here (default: a temporary directory, deleted at the end)'
    )
    .option(
      '--dashboard <port>',
      'the port of the dashboard (default: a free one)',
      wholeNumber(0, 65535)
    )
  addHttpFlags(command).option(
    '--json',
    'once it is running, print { dir, peers, dashboard, http }'
  )
  addSettingFlags(command)
    .addHelpText(
      'after',
      examples(
        'rangemesh local --peers 5',
        'rangemesh local --peers 8 --dir ./mesh --dashboard 8080 --epsilon 0.5'
      )
    )
    .action(mesh('local'))
}

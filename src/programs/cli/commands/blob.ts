// blob put, get, list, delete and sweep.
import type { Command } from 'commander'
import { examples, milliseconds, wholeNumber } from '../flags.js'
import { actionsIn } from '../lazy.js'
import { addSecretFlag, meshCommand } from '../mesh-flags.js'

const action = actionsIn(() => import('../actions/blob.js'))

export function register(program: Command): void {
  const blob = program.command('blob').description('keep files of any size')
  const command = (usage: string, description: string, ...lines: string[]): Command =>
    addSecretFlag(meshCommand(blob, usage))
      .description(description)
      .addHelpText('after', examples(...lines))

  command(
    'put <name> <key> [file]',
    'store a file, or standard input, in the store <name>',
    'rangemesh blob put photos item/7 lamp.jpg --dir ./data',
    'tar c notes | rangemesh blob put backups monday --ttl 7d'
  )
    .option('--type <type>', "its media type (default: by the file's extension)")
    .option('--ttl <time>', 'delete it after this long', milliseconds)
    .action(action('put'))

  command(
    'get <name> <key> [file]',
    'write a blob to a file, or to standard output',
    'rangemesh blob get photos item/7 lamp.jpg --dir ./data',
    'rangemesh blob get backups monday | tar x'
  )
    .option('--start <byte>', 'the first byte, counted from 0', wholeNumber(0))
    .option('--end <byte>', 'stop before this byte', wholeNumber(0))
    .action(action('get'))

  command(
    'list <name>',
    'print the key, size and type of each blob',
    'rangemesh blob list photos --prefix item/ --dir ./data'
  )
    .option('--prefix <text>', 'only keys that start with this')
    .option('--limit <count>', 'stop after this many', wholeNumber(1))
    .action(action('list'))

  command(
    'delete <name> <key>',
    'remove a blob',
    'rangemesh blob delete photos item/7 --dir ./data'
  ).action(action('remove'))

  command(
    'sweep <name>',
    'free what expired blobs and killed uploads have left, in a store that nobody uses',
    'rangemesh blob sweep backups --dir ./data'
  ).action(action('sweep'))
}

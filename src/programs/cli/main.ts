#!/usr/bin/env node
import { Command } from 'commander'
import { VERSION } from '../../version.js'
import { safeLines } from '../safe-text.js'
import * as blob from './commands/blob.js'
import * as facts from './commands/facts.js'
import * as files from './commands/files.js'
import * as keys from './commands/keys.js'
import * as running from './commands/running.js'
import * as simulate from './commands/simulate.js'
import * as table from './commands/table.js'
import * as upkeep from './commands/upkeep.js'
import { exit, fail } from './exit.js'
import { examples } from './flags.js'

// Every user of the machine can read a command line, until the title takes its place.
const words = process.argv.slice(2)
const hidden = words.map(word => word.replace(/rangemesh\d+_.{40,}/s, 'INVITE'))
if (hidden.join() !== words.join()) process.title = ['rangemesh', ...hidden].join(' ')

// `scan | head` has had what it wanted once the pipe closes.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  void exit(error.code === 'EPIPE' ? 0 : fail(error))
})
// A peer must outlive whatever was reading its log.
process.stderr.on('error', () => {})
process.on('uncaughtException', error => {
  void exit(fail(error))
})

const program = new Command('rangemesh')
  .description('One sorted, replicated key-value store spread over libp2p peers.')
  .version(VERSION)
  .exitOverride()
  .configureOutput({
    outputError: (message, write) => {
      write(safeLines(message))
    }
  })
  .configureHelp({
    subcommandTerm: command => `${command.name()} ${command.usage().replace(/\[options\] ?/, '')}`
  })
  .showHelpAfterError('Add --help for the flags and some examples.')
  .addHelpText(
    'after',
    examples(
      'rangemesh local --peers 3 --dir ./mesh',
      'rangemesh put city/NO/Oslo 580000 --dir ./mesh',
      'rangemesh scan --prefix city/NO/ --dir ./mesh'
    )
  )
  .addHelpText(
    'after',
    '\nExit status: 0 done, 1 key not found, 2 wrong usage or bad input, 3 any other failure.'
  )

running.register(program.commandsGroup('Running a mesh:'))
keys.register(program.commandsGroup('Reading and writing:'))
files.register(program.commandsGroup('Files:'))
for (const commands of [upkeep, simulate]) {
  commands.register(program.commandsGroup('Looking after it:'))
}
for (const commands of [blob, facts, table])
  commands.register(program.commandsGroup('Layers and tools:'))

await exit(await program.parseAsync().then(() => Number(process.exitCode ?? 0), fail))

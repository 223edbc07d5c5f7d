// import, export and restore.
import type { Command } from 'commander'
import { addFileFlags } from '../file-flags.js'
import { examples, nameList } from '../flags.js'
import { actionsIn } from '../lazy.js'
import { addSecretFlag, meshCommand, spaceCommand } from '../mesh-flags.js'

const importing = actionsIn(() => import('../actions/import.js'))
const backup = actionsIn(() => import('../actions/backup.js'))

export function register(program: Command): void {
  addFileFlags(
    addSecretFlag(spaceCommand(program, 'import <file>'))
      .description('load a CSV, TSV, JSON, JSON Lines, .xlsx or Parquet file; - is standard input')
      .requiredOption(
        '--key <columns>',
        'the columns that make the key, joined by /; in all but the last, a / becomes %2F',
        nameList
      )
      .option('--value <column>', 'the column to store (default: the whole row, as JSON)')
      .option('--prefix <text>', 'put this before every key')
  )
    .addHelpText(
      'after',
      examples(
        'rangemesh import cities.csv --key country,name --dir ./data',
        'rangemesh import prices.csv --key sku --value price --prefix price/',
        'rangemesh import events.jsonl.gz --key time,id'
      )
    )
    .action(importing('importFile'))

  meshCommand(program, 'export [file]')
    .description('save every space, byte for byte, to a file or standard output')
    .addHelpText(
      'after',
      examples(
        'rangemesh export backup.jsonl --dir ./data',
        'rangemesh export | gzip > backup.jsonl.gz'
      )
    )
    .action(backup('exportAll'))

  meshCommand(program, 'restore <file>')
    .description('check an export, then write its keys; - is standard input')
    .option('--check', 'only check the file; needs no mesh')
    .addHelpText(
      'after',
      examples(
        'rangemesh restore backup.jsonl --dir ./data',
        'rangemesh restore backup.jsonl.gz --check'
      )
    )
    .action(backup('restore'))
}

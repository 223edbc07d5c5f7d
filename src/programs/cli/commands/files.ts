// import, export and restore.
import type { Command } from 'commander'
import { addFileFlags } from '../file-flags.js'
import { examples, nameList, repeated } from '../flags.js'
import { actionsIn } from '../lazy.js'
import { addSecretFlag, meshCommand, spaceCommand } from '../mesh-flags.js'

const importing = actionsIn(() => import('../actions/import.js'))
const exporting = actionsIn(() => import('../actions/export.js'))
const restoring = actionsIn(() => import('../actions/restore.js'))

function addPartFlags(command: Command): Command {
  return command
    .optionsGroup('Only these parts (each may be repeated):')
    .option('--space <name>', "a named space, or '' for the plain one", repeated)
    .option('--table <name>', 'a table', repeated)
    .option('--tables', 'all tables')
    .option('--facts <name>', 'a database of facts', repeated)
    .option('--blobs <name>', 'a store of blobs', repeated)
    .optionsGroup('Options:')
}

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

  addPartFlags(meshCommand(program, 'export [file]'))
    .description(
      'save every space, byte for byte, to a file (.gz is compressed) or standard output'
    )
    .option('--invites', 'add the limited invites; whoever reads the file can then use them')
    .addHelpText(
      'after',
      examples(
        'rangemesh export backup.jsonl --dir ./data',
        'rangemesh export jobs.jsonl.gz --space jobs'
      )
    )
    .action(exporting('exportAll'))

  addPartFlags(meshCommand(program, 'restore <file>'))
    .description('check an export, then write its keys; - is standard input')
    .option('--replace', 'also delete the keys that the export lacks')
    .option('--check', 'only check the file; needs no mesh')
    .addHelpText(
      'after',
      examples(
        'rangemesh restore backup.jsonl --dir ./data',
        'rangemesh restore backup.jsonl --table films --replace',
        'rangemesh restore backup.jsonl.gz --check'
      )
    )
    .action(restoring('restore'))
}

import { type Command, InvalidArgumentError, Option } from 'commander'
import { addTypedFileFlags } from '../file-flags.js'
import { examples, nameList, repeated, wholeNumber } from '../flags.js'
import { actionsIn } from '../lazy.js'
import { meshCommand } from '../mesh-flags.js'

const action = actionsIn(() => import('../actions/table.js'))

function gridColumns(text: string, earlier: Array<[string, number]> = []): Array<[string, number]> {
  return [
    ...earlier,
    ...nameList(text).map((item): [string, number] => {
      const [, column = item, importance = '1'] = /^(.+?)\s*=\s*(.*)$/.exec(item) ?? []
      if (Number(importance) > 0) return [column, Number(importance)]
      throw new InvalidArgumentError(
        'An importance is a number above 0, as in delay=0.6,distance=0.4.'
      )
    })
  ]
}

function withWhere(command: Command, whose: string): Command {
  return command.option(
    '--where <condition>',
    `only rows ${whose}that match, such as 'delay>=60', 'origin in SFO,OAK', 'city starts with San' or 'name contains Field'; can be repeated`,
    repeated
  )
}

function withQuestion(command: Command): Command {
  return command
    .option('--show <columns>', 'only these columns, in this order', nameList)
    .option('--order-by <columns>', 'sort by these; column:desc puts the largest first', nameList)
    .option(
      '--group-by <columns>',
      "one line for each value of these, or of 'year(date)', month() or day()",
      nameList
    )
    .option('--count', 'the number of rows, in all or in each group')
    .option('--count-distinct <columns>', 'the number of their different values', nameList)
    .option('--sum <columns>', 'their sums', nameList)
    .option('--avg <columns>', 'their means', nameList)
    .option('--min <columns>', 'their smallest values', nameList)
    .option('--max <columns>', 'their largest values', nameList)
    .option(
      '--having <condition>',
      "only groups that match, such as 'count>=5'; can be repeated",
      repeated
    )
    .option('--limit <count>', 'stop after this many', wholeNumber(1))
    .addOption(new Option('--csv', 'print CSV, for a spreadsheet').conflicts(['json', 'explain']))
}

function registerUpdate(table: Command): void {
  const command = meshCommand(table, 'update <name>').description('change the rows that match')
  withWhere(command, '')
    .addOption(new Option('--all', 'every row').conflicts('where'))
    .requiredOption('--set <column=value>', 'a new value; can be repeated', repeated)
    .addHelpText(
      'after',
      examples("rangemesh table update flights --where 'delay<0' --set delay=0 --dir ./data")
    )
    .action(action('update'))
}

function registerSelect(table: Command): void {
  const command = meshCommand(table, 'select <name>').description(
    'print the rows that match, or count and group them'
  )
  withQuestion(withWhere(command, ''))
    .option('--explain', 'show how much of the table would be read, instead of the rows')
    .addHelpText(
      'after',
      examples(
        "rangemesh table select flights --where 'delay>=60' --where 'distance<500' --dir ./data",
        "rangemesh table select flights --where 'origin=SFO and delay!=null' --json",
        'rangemesh table select flights --group-by origin --count --avg delay --order-by count:desc',
        "rangemesh table select flights --group-by 'month(date)' --count-distinct origin --having 'count>=5'"
      )
    )
    .action(action('select'))
}

function registerJoin(table: Command): void {
  const command = meshCommand(table, 'join <name> <other...>').description(
    'join tables on the peers, in parallel'
  )
  withQuestion(withWhere(command, 'of the first table '))
    .requiredOption(
      '--on <column=column>',
      'a column of the first table and one of the other, or several pairs as in y=y,m=m; repeat it to join the other table twice, or two tables',
      repeated
    )
    .option('--optional', 'keep the rows of the first table that have no match')
    .addOption(
      new Option(
        '--strategy <name>',
        'how rows are shared among the workers (default: balanced)'
      ).choices(['balanced', 'greedy', 'hash'])
    )
    .option('--explain', "draw each worker's load, instead of printing the rows")
    .addHelpText(
      'after',
      examples(
        'rangemesh table join flights airports --on origin=iata --dir ./data',
        'rangemesh table join flights airports --on origin=iata --on destination=iata --explain',
        'rangemesh table join flights airports --on origin=iata --group-by state --count --csv'
      )
    )
    .action(action('join'))
}

function registerImport(table: Command): void {
  const command = meshCommand(table, 'import <name> <file>')
    .description(
      'add the rows of a CSV, TSV, JSON, JSON Lines, .xlsx or Parquet file to a table, creating it if need be; - is standard input'
    )
    .option(
      '--grid <columns>',
      'up to four columns that conditions will use, each with an importance if you like',
      gridColumns
    )
  addTypedFileFlags(command)
    .addHelpText(
      'after',
      examples(
        'rangemesh table import airports airports.csv --grid iata --dir ./data',
        'rangemesh table import flights flights.json --grid delay=0.6,distance=0.4'
      )
    )
    .action(action('importInto'))
}

export function register(program: Command): void {
  const table = program
    .command('table')
    .description('keep rows in a grid, select on several columns, and join on the peers')

  registerImport(table)
  registerSelect(table)
  registerJoin(table)
  registerUpdate(table)

  meshCommand(table, 'describe <name>')
    .description('print the size, the columns and the grid of a table')
    .addHelpText('after', examples('rangemesh table describe flights --dir ./data'))
    .action(action('describe'))

  meshCommand(table, 'list')
    .description('print the names of the tables')
    .addHelpText('after', examples('rangemesh table list --dir ./data'))
    .action(action('list'))

  withWhere(meshCommand(table, 'delete <name>').description('delete the rows that match'), '')
    .addOption(new Option('--all', 'every row').conflicts('where'))
    .addHelpText('after', examples("rangemesh table delete flights --where 'delay<0' --dir ./data"))
    .action(action('deleteRows'))

  meshCommand(table, 'drop <name>')
    .description('remove a table and all its rows')
    .addHelpText('after', examples('rangemesh table drop flights --dir ./data'))
    .action(action('drop'))
}

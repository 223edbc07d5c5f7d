// The commands for facts.
import { type Command, Option } from 'commander'
import type { TypeName } from '../fact-values.js'
import { addTypedFileFlags } from '../file-flags.js'
import { examples, nameList, repeated, wholeNumber } from '../flags.js'
import { actionsIn } from '../lazy.js'
import { meshCommand } from '../mesh-flags.js'

const action = actionsIn(() => import('../actions/facts.js'))

const TYPE_NAMES = ['boolean', 'number', 'bigint', 'date', 'string'] satisfies TypeName[]

export function register(program: Command): void {
  const facts = program
    .command('facts')
    .description('keep objects and relations, with an index on every attribute')
  registerImport(facts)
  registerAbout(facts)
  registerFind(facts)
  registerConstraints(facts)
}

function databaseCommand(facts: Command, usage: string): Command {
  return meshCommand(facts, usage).requiredOption('--db <name>', 'the name of the database')
}

function registerImport(facts: Command): void {
  const command = databaseCommand(facts, 'import <file>')
    .description(
      'make an object of each row of a CSV, TSV, JSON, JSON Lines, .xlsx or Parquet file; - is standard input'
    )
    .requiredOption('--category <name>', 'the category of the objects')
    .option(
      '--id <column>',
      'the column that tells rows apart, so that importing again updates the objects'
    )
  addTypedFileFlags(command)
    .addHelpText(
      'after',
      examples(
        'rangemesh facts import movies.json --db films --category MOVIE --dir ./data',
        'rangemesh facts import parts.csv --db shop --category PART --id sku'
      )
    )
    .action(action('importFile'))
}

function registerAbout(facts: Command): void {
  databaseCommand(facts, 'about <id>')
    .description('print the categories of an object, its facts, and what refers to it')
    .option(
      '--category <name>',
      'take <id> as a value of the --id column of an import into this category'
    )
    .addHelpText(
      'after',
      examples(
        'rangemesh facts about 5f0c1e9a7b3d42a8c6e0f917 --db films --dir ./data',
        'rangemesh facts about A-100 --category PART --db shop'
      )
    )
    .action(action('about'))
}

function registerConstraints(facts: Command): void {
  const types = [...TYPE_NAMES, 'bytes', 'blob', 'object']
  databaseCommand(facts, 'constrain <relation>')
    .description("check the facts against a constraint, and make it the relation's")
    .addOption(new Option('--type <type>', 'the type of its values').choices(types))
    .option('--single', 'an object has at most one value')
    .option('--unique', 'no two objects have the same value')
    .option(
      '--required-for <category>',
      'each of these objects has a value; may be repeated',
      repeated
    )
    .option('--to <category>', 'each value is an object in this category')
    .addHelpText(
      'after',
      examples('rangemesh facts constrain sku --single --unique --required-for PART --db shop')
    )
    .action(action('constrain'))
  databaseCommand(facts, 'unconstrain <relation>')
    .description("remove a relation's constraint")
    .addHelpText('after', examples('rangemesh facts unconstrain sku --db shop'))
    .action(action('unconstrain'))
  databaseCommand(facts, 'constraints')
    .description('print the constraints')
    .addHelpText('after', examples('rangemesh facts constraints --db shop'))
    .action(action('constraints'))
}

function registerFind(facts: Command): void {
  databaseCommand(facts, 'find <relation>')
    .description('print the objects that have a value, or one in a range, in order of value')
    .addOption(new Option('--equals <value>', 'only this value').conflicts(['from', 'to']))
    .option('--from <value>', 'this value and those above it')
    .option('--to <value>', 'this value and those below it')
    .addOption(
      new Option('--type <type>', 'how to read those values (default: whatever fits)').choices(
        TYPE_NAMES
      )
    )
    .option('--show <relations>', 'also print these relations of each object', nameList)
    .option('--limit <count>', 'stop after this many', wholeNumber(1))
    .addHelpText(
      'after',
      examples(
        'rangemesh facts find Director --equals "Steven Spielberg" --show Title --db films --dir ./data',
        'rangemesh facts find "IMDB Rating" --from 8.5 --to 9 --db films'
      )
    )
    .action(action('find'))
}

import { type Command, InvalidArgumentError, Option } from 'commander'
import { nameList, wholeNumber } from './flags.js'

function delimiter(text: string): string {
  if (text === 'tab' || text === '\\t') return '\t'
  if (/^[^"\r\n]$/u.test(text)) return text
  throw new InvalidArgumentError('Give one character, or the word tab.')
}

/** A flag for each of the file reader's `Hints`. */
export function addFileFlags(command: Command): Command {
  return command
    .optionsGroup('Reading the file (all detected unless given):')
    .addOption(
      new Option('--format <format>', 'what the file holds').choices([
        'csv',
        'tsv',
        'json',
        'jsonl'
      ])
    )
    .option('--encoding <name>', 'such as utf-8, utf-16le, windows-1252 or shift_jis')
    .option('--delimiter <character>', 'what stands between cells, or the word tab', delimiter)
    .option('--header-line <number>', 'the line that names the columns', wholeNumber(1))
    .addOption(
      new Option('--columns <names>', 'the names of the columns, for a file without a header')
        .argParser(nameList)
        .conflicts('headerLine')
    )
    .option('--short-rows', 'take cells missing at the end of a row as empty')
    .optionsGroup('Options:')
}

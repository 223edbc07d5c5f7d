import { type Command, InvalidArgumentError, Option } from 'commander'
import { nameList, wholeNumber } from './flags.js'

function delimiter(text: string): string {
  if (text === 'tab' || text === '\\t') return '\t'
  if (/^[^"\r\n]$/u.test(text)) return text
  throw new InvalidArgumentError('Give one character, or the word tab.')
}

function decimalMark(text: string): string {
  if (text === '.' || text === ',') return text
  throw new InvalidArgumentError('Give a point or a comma.')
}

/** A flag for each of the file reader's `Hints`. */
function addReadingFlags(command: Command): Command {
  return command
    .optionsGroup('Reading the file (all but the encoding are detected unless given):')
    .addOption(
      new Option('--format <format>', 'what the file holds').choices([
        'csv',
        'tsv',
        'json',
        'jsonl'
      ])
    )
    .option(
      '--sheet <name>',
      'the sheet of a workbook, or the list in a JSON object, with the rows'
    )
    .option('--encoding <name>', 'of a file that is not UTF-8, such as windows-1252 or shift_jis')
    .option('--delimiter <character>', 'what stands between cells, or the word tab', delimiter)
    .option('--header-line <number>', 'the line that names the columns', wholeNumber(1))
    .addOption(
      new Option('--columns <names>', 'the names of the columns, for a file without a header')
        .argParser(nameList)
        .conflicts('headerLine')
    )
    .option('--short-rows', 'take cells missing at the end of a row as empty')
    .option('--keep-totals', 'keep a last row of totals, and a first row of units')
}

export function addFileFlags(command: Command): Command {
  return addReadingFlags(command).optionsGroup('Options:')
}

/** Also a flag for each of `TypeHints`. */
export function addTypedFileFlags(command: Command): Command {
  return addReadingFlags(command)
    .optionsGroup('The types of columns (all detected unless given):')
    .option('--number <columns>', 'store these columns as numbers, or stop', nameList)
    .option('--text <columns>', 'store these columns as text, as they are written', nameList)
    .option('--decimal <character>', 'the decimal mark: . or ,', decimalMark)
    .addOption(
      new Option(
        '--dates <order>',
        'the order of day, month and year, or text to keep dates as written'
      ).choices(['dmy', 'mdy', 'ymd', 'text'])
    )
    .optionsGroup('Options:')
}

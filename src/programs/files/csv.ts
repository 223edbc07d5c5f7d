// Rows from delimited text.
import { filledWidth, type Header, isBlank } from './header.js'
import type { Hints } from './hints.js'
import { type CsvRecord, records } from './records.js'
import { badLine, type Row } from './row.js'

export function columnNames(header: Header, hints: Hints): string[] {
  const names =
    hints.columns ??
    header.cells
      .slice(0, filledWidth(header.cells))
      .map((cell, at) => cell.trim() || `column ${at + 1}`)
  const repeated = names.find((name, at) => names.indexOf(name) !== at)
  if (repeated !== undefined) {
    throw badLine(
      header.line,
      `two columns are named ${JSON.stringify(repeated)}. Rename one or, if this is not the header, give --header-line.`
    )
  }
  return names
}

/** `text` starts at the header. */
export async function* csvRows(
  text: AsyncIterable<string>,
  header: Header,
  hints: Hints,
  notice: (line: string) => void
): AsyncGenerator<Row> {
  const names = columnNames(header, hints)
  const repeatsHeader = (cells: string[]): boolean =>
    names.length > 1 && names.every((name, at) => cells[at]?.trim() === name)
  let repeated = false
  let last: CsvRecord | undefined
  for await (const { line, cells } of records(text, header.dialect, header.line)) {
    if (isBlank(cells) || (line === header.line && hints.columns === undefined)) continue
    // Old DOS programs end a file with Ctrl-Z.
    if (cells.length === 1 && cells[0] === '\x1a') continue
    if (repeatsHeader(cells)) {
      if (!repeated) notice(`Line ${line} repeats the header. Such lines are left out.`)
      repeated = true
      continue
    }
    if (cells.length > names.length && filledWidth(cells) > names.length) {
      throw badLine(
        line,
        `the row has ${filledWidth(cells)} cells, but the header names ${names.length}. Put quotes round a cell that holds ${JSON.stringify(header.dialect.delimiter)}, or check --delimiter and --header-line.`
      )
    }
    if (cells.length < names.length && hints.shortRows !== true) {
      throw badLine(
        line,
        `the row has only ${cells.length} of the ${names.length} cells that the header names. Mend or remove it, or give --short-rows if the missing cells are empty.`
      )
    }
    const row: Row = { line, cells: new Map() }
    names.forEach((name, at) => row.cells.set(name, cells[at] ?? ''))
    last = { line, cells }
    yield row
  }
  if (last?.cells.some(cell => /^\s*(grand )?(totals?|sum):?\s*$/i.test(cell)) === true) {
    notice(`Line ${last.line} looks like a total, and is read as a row like any other.`)
  }
}

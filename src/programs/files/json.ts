// Rows from a JSON array of objects, or from objects one after another (JSON Lines), with
// stream-json. We build the rows from its tokens, since its own objects would round long numbers,
// hide a repeated name and put names such as "7" first.
import { getManyValues, none } from 'stream-chain/core'
import { jsonParser, type Token, type TokenSource } from 'stream-json/core/parser.js'
import { invalid, messageOf } from '../../errors.js'
import { quoted } from '../safe-text.js'
import type { ReadOptions } from './hints.js'
import { chooseList, Outline } from './json-outline.js'
import { peek, rejoined } from './peek.js'
import { badLine, type Cell, listColumns, MAX_ROW_CHARS, Numeral, type Row } from './row.js'

const MAX_DEPTH = 200
const PARSING = { streamValues: false, maxDepth: MAX_DEPTH, maxPackedLength: MAX_ROW_CHARS }
/** The parser tells no positions, so it is given no more than one line and one row at a time. */
const PIECE = /[^\r\n\]}]*(?:\r\n?|[\n\]}])|[^]+/g
/** It reports some faults only so much later, so these spaces follow each line. */
const LOOKAHEAD = ' '.repeat(17)
const SHOWN_CHARS = 200
/** A list that no file has, for reading only the outline. */
const NO_LIST = Symbol('no list')

/** `none` ends the text, as for any stage of a chain, though the parser's type leaves that out. */
function tokensIn(text: string | typeof none, parse: TokenSource): Token[] {
  const tokens = parse(text as string)
  return tokens === none ? [] : getManyValues(tokens)
}

/** Puts a value together from its tokens. */
class CellBuilder {
  cell: Cell = null
  /** The lists and objects that are not yet closed. */
  readonly #open: Array<Cell[] | Map<string, Cell>> = []
  #name = ''

  get isOpen(): boolean {
    return this.#open.length > 0
  }

  take(token: Token): void {
    if (token.name === 'endObject' || token.name === 'endArray') {
      this.#open.pop()
    } else if (token.name === 'keyValue') {
      this.#name = token.value
    } else if (token.name === 'startObject' || token.name === 'startArray') {
      const nested = token.name === 'startObject' ? new Map<string, Cell>() : []
      this.#add(nested)
      this.#open.push(nested)
    } else if ('value' in token) {
      this.#add(token.name === 'numberValue' ? new Numeral(token.value) : token.value)
    }
  }

  #add(cell: Cell): void {
    const parent = this.#open.at(-1)
    if (parent === undefined) this.cell = cell
    else if (Array.isArray(parent)) parent.push(cell)
    else if (parent.size === parent.set(this.#name, cell).size) {
      throw invalid(
        `the name ${quoted(this.#name)} stands twice in one object. Remove or rename one.`
      )
    }
  }
}

/** One value of any kind. */
export function parseJson(text: string): Cell {
  const parse = jsonParser(PARSING)
  const builder = new CellBuilder()
  for (const token of [...tokensIn(text, parse), ...tokensIn(none, parse)]) builder.take(token)
  return builder.cell
}

class RowReader {
  readonly outline = new Outline()
  /** The path of the list that has the rows, if they are not at the top. */
  readonly #list: string | typeof NO_LIST | undefined
  readonly #parse = jsonParser({ ...PARSING, jsonStreaming: true })
  readonly #row = new CellBuilder()
  #line = 1
  #previous = ''
  #rowLine = 1
  #rowChars = 0

  constructor(list?: string | typeof NO_LIST) {
    this.#list = list
  }

  *take(text: string): Generator<Row> {
    for (const piece of text.match(PIECE) ?? []) {
      const endsLine = piece.endsWith('\n') || piece.endsWith('\r')
      const tokens = this.#tokensIn(endsLine ? piece + LOOKAHEAD : piece)
      for (const token of tokens) {
        if (!this.#endsRow(token)) continue
        yield { line: this.#rowLine, cells: this.#row.cell as Row['cells'] }
      }
      this.#rowChars = this.#row.isOpen ? this.#rowChars + piece.length : 0
      if (this.#rowChars > MAX_ROW_CHARS) throw this.#tooLarge()
      if (endsLine && !(piece === '\n' && this.#previous.endsWith('\r'))) this.#line++
      this.#previous = piece
    }
  }

  end(): void {
    for (const token of this.#tokensIn(none)) this.#endsRow(token)
  }

  #tokensIn(piece: string | typeof none): Token[] {
    // Files that were joined end to end have a byte-order mark at each joint, which is trimmed.
    const isAtTop = piece !== none && this.outline.depth === 0 && !this.#row.isOpen
    try {
      return tokensIn(isAtTop ? piece.trimStart() : piece, this.#parse)
    } catch (error) {
      if ((error as Error).name === 'RangeError') throw this.#tooLarge()
      const before = /.*$/.exec(this.#previous.slice(-LOOKAHEAD.length))?.[0] ?? ''
      const reason = /(un)?expected.*/.exec(messageOf(error))?.[0] ?? 'a string is broken'
      const problem =
        piece === none
          ? 'the file is cut short, or its end is not valid JSON.'
          : `this is not valid JSON (${reason}), which has no comments, no NaN or Infinity, and no comma before ] or }: ${(before + piece).trim().slice(0, SHOWN_CHARS)}`
      throw badLine(this.#line, problem)
    }
  }

  #tooLarge(): Error {
    return badLine(
      this.#row.isOpen ? this.#rowLine : this.#line,
      `what starts here is too large for a row, or is nested more than ${MAX_DEPTH} deep. The file must be an array of rows, or have a row on each line.`
    )
  }

  #endsRow(token: Token): boolean {
    if (!this.#row.isOpen) {
      this.#betweenRows(token)
      return false
    }
    try {
      this.#row.take(token)
    } catch (error) {
      throw badLine(this.#line, messageOf(error))
    }
    return !this.#row.isOpen
  }

  #betweenRows(token: Token): void {
    const { outline } = this
    const opensFile = outline.depth === 0 && token.name === 'startArray'
    const isAmongRows = this.#list === undefined ? !opensFile : outline.list === this.#list
    outline.see(token)
    if (!isAmongRows || token.name === 'endArray') return
    if (token.name !== 'startObject') {
      throw badLine(
        this.#line,
        'expected { to start a row. The file must be a JSON array of objects, or have an object on each line; if it is a table, give --format csv.'
      )
    }
    // The outline hears nothing of what is in a row.
    outline.see({ name: 'endObject' })
    this.#rowLine = this.#line
    this.#row.take(token)
  }
}

/** Reads ahead to learn whether the file is one object that wraps its rows, and in which list. */
async function wrappedList(
  text: AsyncIterable<string>,
  options: ReadOptions
): Promise<[string | undefined, AsyncIterable<string>]> {
  const reader = new RowReader(NO_LIST)
  const { outline } = reader
  let chars = 0
  let isArray = false
  // A row may be this long anyway, so looking for the end of the first costs no more memory.
  const { head, rest, ended } = await peek(text, chunks => {
    const last = chunks.at(-1) ?? ''
    isArray ||= outline.values === 0 && last.trimStart().startsWith('[')
    chars += last.length
    try {
      if (!isArray) reader.take(last).next()
    } catch (error) {
      if (outline.values === 1 && outline.depth > 0) throw error
      // The fault is met again, after the rows above it.
      return true
    }
    return isArray || outline.values > 1 || chars > MAX_ROW_CHARS
  })
  const isOneObject = outline.values === 1 && (outline.depth === 0 || !ended)
  return [isOneObject ? chooseList(outline, options) : undefined, rejoined(head, rest)]
}

export async function* jsonRows(
  text: AsyncIterable<string>,
  options: ReadOptions = {}
): AsyncGenerator<Row> {
  const { sheet, format, notice } = options
  const isKnown = sheet !== undefined || format === 'jsonl'
  const [list, all] = isKnown ? [sheet, text] : await wrappedList(text, options)
  const reader = new RowReader(list)
  for await (const chunk of all) yield* reader.take(chunk)
  reader.end()
  if (list === undefined) return
  const { lists, emptyLists } = reader.outline
  const others = [...lists].filter(path => path !== list)
  if (!lists.has(list) && !emptyLists.has(list)) {
    const advice = others.length > 0 ? `It has ${listColumns(others)}.` : 'Leave out --sheet.'
    throw invalid(`The file has no list of rows named ${JSON.stringify(list)}. ${advice}`)
  }
  if (sheet === undefined && others.length > 0) {
    notice?.(`The rows inside ${listColumns(others)} are left out. --sheet chooses a list.`)
  }
}

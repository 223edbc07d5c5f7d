// Rows from a JSON array of objects, or from objects one after another (JSON Lines).
import { messageOf } from '../../errors.js'
import { badLine, type Cell, MAX_ROW_CHARS, Numeral, type Row } from './row.js'

const MAX_DEPTH = 200
const TOKEN = /[\s,:]*("[^"\\]*(?:\\.[^"\\]*)*"|[[\]{}]|[^\s,\]}]+)/y

/**
 * JSON.parse is the judge of what is valid, but it rounds long numbers and hides repeated names.
 */
function parseRow(text: string, line: number): Row {
  try {
    JSON.parse(text)
  } catch (error) {
    throw badLine(line, `the object that starts here is not valid JSON: ${messageOf(error)}`)
  }
  TOKEN.lastIndex = 0
  const next = (): string => TOKEN.exec(text)![1]
  // Parsing also copies the string, so that a short cell does not keep a whole chunk of the file
  // alive.
  const string = (token: string): string => JSON.parse(token) as string

  function object(): Map<string, Cell> {
    const members = new Map<string, Cell>()
    for (let name = next(); name !== '}'; name = next()) {
      if (members.size === members.set(string(name), value(next())).size) {
        throw badLine(line, `the name ${name} stands twice in one object. Remove or rename one.`)
      }
    }
    return members
  }

  function value(token: string): Cell {
    if (token[0] === '"') return string(token)
    if (token === '{') return object()
    if (token !== '[') {
      return /^[tfn]/.test(token) ? (JSON.parse(token) as boolean | null) : new Numeral(token)
    }
    const items: Cell[] = []
    for (let item = next(); item !== ']'; item = next()) items.push(value(item))
    return items
  }

  next()
  return { line, cells: object() }
}

/** What may come next outside an object, and where that leads. */
type Place = 'top' | 'opened' | 'afterRow' | 'afterComma'
const STEPS: Record<Place, Record<string, Place | undefined>> = {
  top: { '[': 'opened', '{': 'top' },
  opened: { '{': 'afterRow', ']': 'top' },
  afterRow: { ',': 'afterComma', ']': 'top' },
  afterComma: { '{': 'afterRow' }
}

/** Finds where each object starts and ends, in text that arrives in chunks. */
class Splitter {
  #place: Place = 'top'
  #line = 1
  #afterReturn = false
  #depth = 0
  #inString = false
  #escaped = false
  #row = ''
  #rowLine = 1;

  *take(text: string): Generator<Row> {
    let start = 0
    for (let at = 0; at < text.length; at++) {
      const character = text[at]
      if (character === '\r' || (character === '\n' && !this.#afterReturn)) this.#line++
      this.#afterReturn = character === '\r'
      if (this.#depth === 0) {
        this.#outside(character)
        start = at
      } else if (this.#closes(character)) {
        yield parseRow(this.#row + text.slice(start, at + 1), this.#rowLine)
        this.#row = ''
      }
    }
    if (this.#depth > 0) this.#row += text.slice(start)
    if (this.#row.length > MAX_ROW_CHARS) {
      throw badLine(
        this.#rowLine,
        'the object that starts here is too large for a row, or is never closed. The file must be an array of rows, or have a row on each line.'
      )
    }
  }

  end(): void {
    if (this.#depth > 0) {
      throw badLine(
        this.#rowLine,
        'the object that starts here is never closed. Is the file cut short?'
      )
    }
    if (this.#place !== 'top') {
      throw badLine(this.#line, 'the file ends before its array does. Is it cut short?')
    }
  }

  #outside(character: string): void {
    // Files that were joined end to end have a byte-order mark at each joint, which \s takes in.
    if (/\s/.test(character)) return
    const place = STEPS[this.#place][character]
    if (place === undefined) {
      const expected = Object.keys(STEPS[this.#place]).join(' or ')
      throw badLine(
        this.#line,
        `expected ${expected} but found ${character}. The file must be a JSON array of objects, or have an object on each line; if it is a table, give --format csv.`
      )
    }
    this.#place = place
    if (character !== '{') return
    this.#depth = 1
    this.#rowLine = this.#line
  }

  #closes(character: string): boolean {
    if (this.#inString) {
      if (character === '\n' || character === '\r') {
        throw badLine(this.#line - 1, 'a JSON string is not closed on its line.')
      }
      this.#inString = this.#escaped || character !== '"'
      this.#escaped = !this.#escaped && character === '\\'
    } else if (character === '"') {
      this.#inString = true
    } else if (character === '{' || character === '[') {
      if (++this.#depth > MAX_DEPTH) {
        throw badLine(
          this.#rowLine,
          `the object that starts here is nested more than ${MAX_DEPTH} deep.`
        )
      }
    } else if (character === '}' || character === ']') {
      return --this.#depth === 0
    }
    return false
  }
}

export async function* jsonRows(text: AsyncIterable<string>): AsyncGenerator<Row> {
  const splitter = new Splitter()
  for await (const chunk of text) yield* splitter.take(chunk)
  splitter.end()
}

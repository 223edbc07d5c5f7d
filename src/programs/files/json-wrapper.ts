// Finds the rows in JSON such as {"count": 2, "data": [{…}, {…}]}, without holding the whole of it.
import { invalid } from '../../errors.js'
import type { ReadOptions } from './hints.js'
import { peek, rejoined } from './peek.js'
import { fold, listColumns, MAX_ROW_CHARS } from './row.js'

const MAX_WRAPPER_DEPTH = 3
const MAX_NAMES = 1000
const MAX_NAME_CHARS = 200
const USUAL_LIST = /(^|\.)(data|rows|items|results?|records|entries|features|values?|docs|hits)$/i
/** What stands beside the rows in a reply or an export. */
const ENVELOPE =
  /count|total|page|next|prev|offset|limit|cursor|more|meta|links|status|success|error|message|version|schema|generated|exported|^(ok|type|kind|object|source)$/i

/** Follows the members of top-level objects, in text that arrives in chunks. */
class Outline {
  /** Paths such as `response.docs`, of the lists that start with an object. */
  readonly lists = new Set<string>()
  readonly emptyLists = new Set<string>()
  /** The members of the outermost object. */
  readonly names = new Set<string>()
  /** Top-level values that have begun. */
  values = 0
  depth = 0
  readonly #chosen: string | undefined
  /** The name of the current member, at each depth. */
  readonly #path: string[] = []
  /** The outermost list that is open. Nothing inside it is looked at. */
  #list: { path: string; depth: number; hasBegun: boolean } | undefined
  #string = ''
  #inString = false
  #escaped = false

  constructor(chosen?: string) {
    this.#chosen = chosen
  }

  /** Returns what lies in the chosen list, and of the rest only the line ends. */
  take(text: string): string {
    let kept = ''
    let from = 0
    let wasInside = this.#isInside()
    const keep = (to: number): void => {
      kept += wasInside ? text.slice(from, to) : text.slice(from, to).replace(/[^\r\n]+/g, ' ')
      from = to
    }
    for (let at = 0; at < text.length; at++) {
      const character = text[at]
      if (this.#inString) this.#inText(character)
      else if (character > ' ' && character !== '\ufeff') this.#outsideText(character)
      if ((character !== '[' && character !== ']') || this.#isInside() === wasInside) continue
      keep(wasInside ? at + 1 : at)
      wasInside = !wasInside
    }
    keep(text.length)
    return kept
  }

  #isInside(): boolean {
    return this.#list !== undefined && this.#list.path === this.#chosen
  }

  #inText(character: string): void {
    this.#inString = this.#escaped || character !== '"'
    this.#escaped = !this.#escaped && character === '\\'
    const mayBeName = this.#list === undefined && this.#string.length < MAX_NAME_CHARS
    if (this.#inString && mayBeName) this.#string += character
  }

  #outsideText(character: string): void {
    if (this.depth === 0) this.values++
    if (this.#list?.hasBegun === false) {
      this.#list.hasBegun = true
      const kind = { '{': this.lists, ']': this.emptyLists }[character]
      const isListed = this.#list.depth <= MAX_WRAPPER_DEPTH && this.#list.depth > 0
      if (isListed && kind !== undefined && kind.size < MAX_NAMES) kind.add(this.#list.path)
    }
    if (character === '"') {
      this.#inString = true
      this.#string = ''
    } else if (character === ':' && this.#list === undefined) {
      if (this.depth <= MAX_WRAPPER_DEPTH + 1) this.#path[this.depth - 1] = this.#string
      if (this.depth === 1 && this.names.size < MAX_NAMES) this.names.add(this.#string)
    } else if (character === '[') {
      const { depth } = this
      this.#list ??= { path: this.#path.slice(0, depth).join('.'), depth, hasBegun: false }
      this.depth++
    } else if (character === '{') {
      this.depth++
    } else if (character === ']' || character === '}') {
      if (--this.depth === this.#list?.depth) this.#list = undefined
    }
  }
}

/** The list that holds the rows of a file that is one object; nothing if that object is the row. */
function chooseList(outline: Outline, { wanted = [], notice }: ReadOptions): string | undefined {
  const usualEmpty = [...outline.emptyLists].filter(path => USUAL_LIST.test(path))
  const lists = outline.lists.size > 0 ? [...outline.lists] : usualEmpty
  if (lists.length === 0) return undefined
  const holders = new Set(lists.map(path => path.split('.')[0]))
  const others = [...outline.names].filter(name => !holders.has(name))
  const usual = lists.filter(path => USUAL_LIST.test(path))
  const hasOwnId = others.some(name => ['id', ...wanted].some(id => fold(id) === fold(name)))
  const isEnvelope = usual.length > 0 || others.every(name => ENVELOPE.test(name))
  const isTooLargeForRow = outline.depth > 0
  if (!isTooLargeForRow && (hasOwnId || !isEnvelope)) {
    notice?.(
      `The file is read as one row. If the rows are those inside ${listColumns(lists)}, name that with --sheet.`
    )
    return undefined
  }
  const candidates = usual.length > 0 ? usual : lists
  if (candidates.length > 1) {
    throw invalid(
      `The rows could be those inside any of ${listColumns(candidates)}. Name one with --sheet, or give --format jsonl if the whole file is one row.`
    )
  }
  notice?.(
    `The rows are taken from ${JSON.stringify(candidates[0])}. If the whole file is one row, give --format jsonl.`
  )
  return candidates[0]
}

async function* listIn(
  text: AsyncIterable<string>,
  chosen: string,
  { sheet, notice }: ReadOptions
): AsyncGenerator<string> {
  const outline = new Outline(chosen)
  for await (const chunk of text) yield outline.take(chunk)
  if (outline.depth !== 0) throw invalid('The file ends before its object does. Is it cut short?')
  const others = [...outline.lists].filter(path => path !== chosen)
  if (!outline.lists.has(chosen) && !outline.emptyLists.has(chosen)) {
    const advice = others.length > 0 ? `It has ${listColumns(others)}.` : 'Leave out --sheet.'
    throw invalid(`The file has no list of rows named ${JSON.stringify(chosen)}. ${advice}`)
  }
  if (sheet === undefined && others.length > 0) {
    notice?.(`The rows inside ${listColumns(others)} are left out. --sheet chooses a list.`)
  }
}

/** The text of the rows, with each on the line that it has in the file. */
export async function* unwrapped(
  text: AsyncIterable<string>,
  options: ReadOptions
): AsyncGenerator<string> {
  const { sheet, format } = options
  if (sheet !== undefined || format === 'jsonl') {
    yield* sheet === undefined ? text : listIn(text, sheet, options)
    return
  }
  const outline = new Outline()
  let chars = 0
  let isArray = false
  // A row may be this long anyway, so looking for the end of the first costs no more memory.
  const { head, rest, ended } = await peek(text, chunks => {
    const last = chunks.at(-1) ?? ''
    isArray ||= outline.values === 0 && last.trimStart().startsWith('[')
    if (!isArray) outline.take(last)
    chars += last.length
    return isArray || outline.values > 1 || chars > MAX_ROW_CHARS
  })
  const all = rejoined(head, rest)
  const isOneObject = outline.values === 1 && (outline.depth === 0 || !ended)
  const chosen = isOneObject ? chooseList(outline, options) : undefined
  yield* chosen === undefined ? all : listIn(all, chosen, options)
}

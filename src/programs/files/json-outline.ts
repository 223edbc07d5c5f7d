// Finds the rows in JSON such as {"count": 2, "data": [{…}, {…}]}, without keeping the whole of it.
import type { Token } from 'stream-json/core/parser.js'
import { invalid } from '../../errors.js'
import type { ReadOptions } from './hints.js'
import { fold, listColumns } from './row.js'

const MAX_WRAPPER_DEPTH = 3
const MAX_NAMES = 1000
const USUAL_LIST = /(^|\.)(data|rows|items|results?|records|entries|features|values?|docs|hits)$/i
/** What stands beside the rows in a reply or an export. */
const ENVELOPE =
  /count|total|page|next|prev|offset|limit|cursor|more|meta|links|status|success|error|message|version|schema|generated|exported|^(ok|type|kind|object|source)$/i

/** Follows what stands round the rows. */
export class Outline {
  /** Paths such as `response.docs`, of the lists that start with an object. */
  readonly lists = new Set<string>()
  readonly emptyLists = new Set<string>()
  /** The members of the outermost object. */
  readonly names = new Set<string>()
  /** Top-level values that have begun. */
  values = 0
  /** For each open object the name of its current member, and for each open list `null`. */
  readonly #path: Array<string | null> = []
  #isListNew = false

  get depth(): number {
    return this.#path.length
  }

  /** The path of the list that the next value is an item of, unless that is inside another list. */
  get list(): string | undefined {
    const isInList = this.depth > 0 && this.#path.indexOf(null) === this.depth - 1
    return isInList ? this.#path.slice(0, -1).join('.') : undefined
  }

  see(token: Token): void {
    if (this.depth === 0) this.values++
    if (this.#isListNew) this.#noteList(token)
    this.#isListNew = token.name === 'startArray'
    if (token.name === 'startArray') this.#path.push(null)
    if (token.name === 'startObject') this.#path.push('')
    if (token.name === 'endArray' || token.name === 'endObject') this.#path.pop()
    if (token.name !== 'keyValue') return
    this.#path[this.depth - 1] = token.value
    if (this.depth === 1 && this.names.size < MAX_NAMES) this.names.add(token.value)
  }

  #noteList(first: Token): void {
    const { list, lists, emptyLists } = this
    const hasRoom = lists.size + emptyLists.size < MAX_NAMES
    if (list === undefined || this.depth > MAX_WRAPPER_DEPTH + 1 || !hasRoom) return
    if (first.name === 'startObject') lists.add(list)
    if (first.name === 'endArray') emptyLists.add(list)
  }
}

/** The list that has the rows of a file that is one object; nothing if that object is the row. */
export function chooseList(
  outline: Outline,
  { wanted = [], notice }: ReadOptions
): string | undefined {
  const usualEmpty = [...outline.emptyLists].filter(path => USUAL_LIST.test(path))
  const lists = outline.lists.size > 0 ? [...outline.lists] : usualEmpty
  if (lists.length === 0) return undefined
  const wrappers = new Set(lists.map(path => path.split('.')[0]))
  const others = [...outline.names].filter(name => !wrappers.has(name))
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

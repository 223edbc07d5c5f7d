// Takes a condition on a command line apart. where.ts gives the parts their meaning.
import { invalid } from '../../../errors.js'
import { matchColumn } from '../../files/row.js'

const OPERATORS = {
  '>=': 'gte',
  '<=': 'lte',
  '!=': 'ne',
  '<>': 'ne',
  '==': 'eq',
  '=': 'eq',
  '>': 'gt',
  '<': 'lt',
  in: 'in',
  'not in': 'notIn',
  'starts with': 'startsWith',
  contains: 'contains'
} as const

export interface Test {
  /** The column, as it was typed. */
  asked: string
  symbol: string
  operator: (typeof OPERATORS)[keyof typeof OPERATORS]
  text: string
}

export const QUOTED = /^("[^"]*"|'[^']*')$/
const SYMBOL = /^\s*(.+?)\s*(>=|<=|!=|<>|==|=|>|<)\s*/s
const WORD = /\s+(not\s+in|in|starts\s+with|contains)(?=[\s("']|$)\s*/gi
const SYMBOL_AHEAD = /^(?:(?!\sand\s)[^"'<>=])+[<>=]/is
/** Quotes count where a value, or an item of a list, starts. */
const VALUE_PART = /^(?:"[^"]*"|'[^']*')|\s+and\s+/gi
const LIST_PART = /(?<=^|[,(]\s*)(?:"[^"]*"|'[^']*')|\s+and\s+/gi
const ITEM = /\s*("[^"]*"|'[^']*'|[^,]*?)\s*(,|$)/gsy

export function unquoted(text: string): string {
  return QUOTED.test(text) ? text.slice(1, -1) : text
}

/** `names` tell "Sales in USD>5" from "origin in SFO and delay>5". */
export function testsIn(flag: string, names: readonly string[]): Test[] {
  const tests: Test[] = []
  for (let rest: string | undefined = flag; rest !== undefined;) {
    const head = headOf(rest, names)
    if (head === undefined) throw unreadable(flag, names)
    const symbol = head.symbol.toLowerCase().replace(/\s+/, ' ')
    const operator = OPERATORS[symbol as keyof typeof OPERATORS]
    const isList = operator === 'in' || operator === 'notIn'
    const [text, after] = upToAnd(rest.slice(head.length), isList, names)
    if (!(isList ? itemsIn(text) : [text]).every(item => isClear(item, names)))
      throw unreadable(flag, names)
    tests.push({ asked: head.asked, symbol, operator, text })
    rest = after
  }
  return tests
}

/** The values of `a,b` or `(a, "b,c")`. */
export function itemsIn(list: string): string[] {
  const items: string[] = []
  for (const [, item, end] of list.replace(/^\((.*)\)$/s, '$1').matchAll(ITEM)) {
    items.push(item)
    if (end === '') break
  }
  return items
}

interface Head {
  asked: string
  symbol: string
  length: number
}

/** The column and the operator that `text` starts with. */
function headOf(text: string, names: readonly string[]): Head | undefined {
  const [whole, asked, symbol] = SYMBOL.exec(text) ?? []
  const head = whole === undefined ? undefined : { asked, symbol, length: whole.length }
  const isSure = head !== undefined && matchColumn(names, asked) !== undefined
  return isSure ? head : (wordHeadOf(text, names) ?? head)
}

/** Of "Sales" and "Sales in USD", the longer. A table without rows has no names to go by. */
function wordHeadOf(text: string, names: readonly string[]): Head | undefined {
  const heads = Array.from(text.matchAll(WORD), ({ 0: whole, 1: symbol, index }) => ({
    asked: text.slice(0, index).trim(),
    symbol,
    length: index + whole.length
  }))
  if (names.length === 0) return heads.find(({ asked }) => !/[<>=]/.test(asked))
  return heads.findLast(({ asked }) => matchColumn(names, asked) !== undefined)
}

/** A value ends at an "and" that is outside quotes and has a test after it. */
function upToAnd(text: string, isList: boolean, names: readonly string[]): [string, string?] {
  for (const { 0: part, index } of text.matchAll(isList ? LIST_PART : VALUE_PART)) {
    if (QUOTED.test(part)) continue
    const after = text.slice(index + part.length)
    const isTest = SYMBOL_AHEAD.test(after) || wordHeadOf(after, names) !== undefined
    if (isTest) return [text.slice(0, index), after]
  }
  return [text.trimEnd()]
}

/**
 * Taken as text, `SFO or delay>5` would differ from every value, and != would then delete every
 * row.
 */
function isClear(text: string, names: readonly string[]): boolean {
  const [, ...alternatives] = text.split(/\s(?:or|&&|\|\|)\s/i)
  const hasTest = /[<>=]/.test(text) || alternatives.some(rest => wordHeadOf(rest, names))
  return QUOTED.test(text) || !(hasTest || /^["']/.test(text))
}

function unreadable(flag: string, names: readonly string[]): Error {
  const [word] = flag.matchAll(WORD)
  const asked = flag.slice(0, word?.index).trim()
  const isUnknown =
    word !== undefined && !/[<>=]/.test(flag) && matchColumn(names, asked) === undefined
  return invalid(
    `Cannot read the condition ${JSON.stringify(flag)}. ${isUnknown ? `There is no column ${JSON.stringify(asked)}. ` : ''}Write a column, one of = != < <= > >=, in, not in, starts with or contains, and a value, all in quotes for the shell: --where 'delay>=60'. Only "and" joins conditions, and a value with < > or = needs quotes of its own.`
  )
}

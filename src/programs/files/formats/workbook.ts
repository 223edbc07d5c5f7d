// What the sheets of an .xlsx workbook share: their names, the text of cells, and number formats.
import { posix } from 'node:path'
import { invalid } from '../../../errors.js'
import { MAX_ROW_CHARS } from '../row.js'
import { type Archive, damaged, type XmlListener } from './archive.js'
import { SharedStrings } from './shared-strings.js'

/** Excel itself allows some 65,000 styles. */
const MAX_LISTED = 200_000

export interface Sheet {
  name: string
  part: string
  isHidden: boolean
}

/** What a format makes of a number. A count is the width of a code with zeros in front. */
export type Shown = 'date' | 'moment' | 'time' | 'duration' | number | undefined

export interface Workbook {
  archive: Archive
  sheets: Sheet[]
  strings: SharedStrings
  /** By the index of a cell's style. */
  styles: Shown[]
  /** Old workbooks from a Mac count days from 1904. */
  is1904: boolean
}

/** The formats that have a number and no code, from ECMA-376 part 1, 18.8.30. */
function builtIn(id: number): Shown {
  const within = (...ranges: Array<[number, number]>): boolean =>
    ranges.some(([low, high]) => id >= low && id <= high)
  if (within([14, 17], [27, 31], [34, 36], [50, 58])) return 'date'
  if (within([18, 21], [32, 33], [45, 45], [47, 47])) return 'time'
  if (id === 22) return 'moment'
  return id === 46 ? 'duration' : undefined
}

function shownBy(code: string): Shown {
  if (/^00+$/.test(code)) return code.length
  if (/\[(h+|m+|s+)\]/i.test(code)) return 'duration'
  const letters = code.replace(/"[^"]*"|\[[^\]]*\]|[\\_*].|general|am\/pm/gi, '')
  const hasTime = /[hs]/i.test(letters)
  if (/[dy]/i.test(letters)) return hasTime ? 'moment' : 'date'
  if (hasTime) return 'time'
  return /m/i.test(letters) ? 'date' : undefined
}

function append<T>(list: T[], item: T): void {
  if (list.push(item) > MAX_LISTED) throw damaged('it lists too many parts or styles')
}

/** Gathers the text of a string, which may come in runs and with a guide to its sound. */
export class RichText implements XmlListener {
  #text = ''
  #isOpen = false
  #isPhonetic = false

  open(name: string): void {
    if (name === 'rPh') this.#isPhonetic = true
    this.#isOpen = (name === 't' || name === 'v') && !this.#isPhonetic
  }

  text(text: string): void {
    if (this.#isOpen) this.#text += text
    if (this.#text.length > MAX_ROW_CHARS) throw damaged('a cell has no end')
  }

  close(name: string): void {
    if (name === 'rPh') this.#isPhonetic = false
    this.#isOpen = false
  }

  take(): string {
    const text = this.#text
    this.#text = ''
    // So a workbook writes the characters that XML cannot hold.
    return text.replace(/_x([\da-f]{4})_/gi, (_, code: string) =>
      String.fromCharCode(parseInt(code, 16))
    )
  }
}

interface Link {
  id: string
  type: string
  part: string
}

async function linksOf(archive: Archive, part: string): Promise<Link[]> {
  const folder = posix.dirname(part)
  const list = posix.join(folder, '_rels', `${posix.basename(part)}.rels`)
  const links: Link[] = []
  if (!archive.has(list)) return links
  await archive.read(list, {
    open: (name, { Id = '', Type = '', Target = '' }) => {
      if (name !== 'Relationship') return
      const target = Target.startsWith('/') ? Target.slice(1) : posix.join(folder, Target)
      append(links, { id: Id, type: posix.basename(Type), part: target })
    }
  })
  return links
}

async function stylesIn(archive: Archive, part: string): Promise<Shown[]> {
  const custom: Array<[number, Shown]> = []
  const ids: number[] = []
  let section = ''
  await archive.read(part, {
    open: (name, { numFmtId = '0', formatCode = '' }) => {
      if (/^(numFmts|cellXfs|cellStyleXfs|dxfs)$/.test(name)) section = name
      if (name === 'xf' && section === 'cellXfs') append(ids, Number(numFmtId))
      if (name === 'numFmt' && section === 'numFmts') {
        append(custom, [Number(numFmtId), shownBy(formatCode)])
      }
    }
  })
  const formats = new Map(custom)
  return ids.map(id => (formats.has(id) ? formats.get(id) : builtIn(id)))
}

async function readStrings(archive: Archive, part: string, strings: SharedStrings): Promise<void> {
  const rich = new RichText()
  await archive.read(part, {
    open: name => rich.open(name),
    text: text => rich.text(text),
    close: name => (name === 'si' ? strings.add(rich.take()) : rich.close(name))
  })
}

export async function readWorkbook(archive: Archive): Promise<Workbook> {
  const main = (await linksOf(archive, '')).find(({ type }) => type === 'officeDocument')?.part
  if (main === undefined || !/workbook[^/]*\.xml$/i.test(main)) {
    throw invalid(
      'This is a zip archive, but not an .xlsx workbook. Unpack it, or save the sheet as .xlsx or CSV.'
    )
  }
  const links = await linksOf(archive, main)
  const strings = new SharedStrings()
  const book: Workbook = { archive, sheets: [], strings, styles: [], is1904: false }
  await archive.read(main, {
    open: (tag, attributes) => {
      const { name = '', state = 'visible', date1904 = '' } = attributes
      if (tag === 'workbookPr') book.is1904 ||= /^(1|true)$/.test(date1904)
      if (tag !== 'sheet') return
      const id = Object.entries(attributes).find(([key]) => key.endsWith(':id'))?.[1]
      const link = links.find(each => each.id === id && each.type === 'worksheet')
      if (link === undefined) return
      append(book.sheets, { name, part: link.part, isHidden: state !== 'visible' })
    }
  })
  for (const { type, part } of links) {
    if (type === 'styles') book.styles = await stylesIn(archive, part)
    if (type === 'sharedStrings') await readStrings(archive, part, strings)
  }
  return book
}

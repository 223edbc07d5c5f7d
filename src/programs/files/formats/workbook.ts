// What the sheets of an .xlsx workbook share: their names, the text of cells, and number formats.
import { posix } from 'node:path'
import { getFormatFromId } from 'numfmt'
import { invalid } from '../../../errors.js'
import { MAX_ROW_CHARS } from '../row.js'
import { type Archive, type Attributes, damaged, type XmlListener } from './archive.js'
import { type DateSystem, type Shown, shownBy } from './number-formats.js'
import { SharedStrings } from './shared-strings.js'

/** Excel itself allows some 65,000 styles. */
const MAX_LISTED = 200_000

export interface Sheet {
  name: string
  part: string
  isHidden: boolean
}

export interface Workbook {
  archive: Archive
  sheets: Sheet[]
  strings: SharedStrings
  /** By the index of a cell's style. */
  styles: Array<Shown | undefined>
  dateSystem: DateSystem
  /** Its writer left the formulas for a spreadsheet to calculate, and may have put 0 for each. */
  awaitsCalculation: boolean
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

async function stylesIn(archive: Archive, part: string): Promise<Workbook['styles']> {
  const custom: Array<[number, Shown | undefined]> = []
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
  return ids.map(id => (formats.has(id) ? formats.get(id) : shownBy(getFormatFromId(id))))
}

async function readStrings(archive: Archive, part: string, strings: SharedStrings): Promise<void> {
  const rich = new RichText()
  await archive.read(part, {
    open: name => rich.open(name),
    text: text => rich.text(text),
    close: name => (name === 'si' ? strings.add(rich.take()) : rich.close(name))
  })
}

function isTrue(attribute = ''): boolean {
  return attribute === '1' || attribute === 'true'
}

/** `said` has the attributes of the tags that describe the workbook and its writer. */
function traitsOf(said: Attributes): Pick<Workbook, 'dateSystem' | 'awaitsCalculation'> {
  // XlsxWriter signs as the first Excel 2007, which would have calculated before it saved.
  const skipsCalculation = isTrue(said.fullCalcOnLoad) || said.calcOnSave === '0'
  const isXlsxWriter = said.rupBuild === '4505' && said.calcId === '124519' && skipsCalculation
  const awaitsCalculation = isXlsxWriter || isTrue(said.fullCalcOnLoad)
  if (isTrue(said.date1904)) return { dateSystem: '1904', awaitsCalculation }
  if (said.appName === 'Calc') return { dateSystem: 'libreoffice', awaitsCalculation }
  return { dateSystem: isXlsxWriter ? 'xlsxwriter' : '1900', awaitsCalculation }
}

export async function readWorkbook(archive: Archive): Promise<Workbook> {
  const main = (await linksOf(archive, '')).find(({ type }) => type === 'officeDocument')?.part
  if (main === undefined || !/workbook[^/]*\.xml$/i.test(main)) {
    throw invalid(
      'This is a zip archive, but not an .xlsx workbook. Unpack it, or save the sheet as .xlsx or CSV.'
    )
  }
  const links = await linksOf(archive, main)
  const sheets: Sheet[] = []
  const said: Attributes = {}
  await archive.read(main, {
    open: (tag, attributes) => {
      const { name = '', state = 'visible' } = attributes
      if (/^(fileVersion|workbookPr|calcPr)$/.test(tag)) Object.assign(said, attributes)
      if (tag !== 'sheet') return
      const id = Object.entries(attributes).find(([key]) => key.endsWith(':id'))?.[1]
      const link = links.find(each => each.id === id && each.type === 'worksheet')
      if (link === undefined) return
      append(sheets, { name, part: link.part, isHidden: state !== 'visible' })
    }
  })
  const strings = new SharedStrings()
  const book: Workbook = { archive, sheets, strings, styles: [], ...traitsOf(said) }
  for (const { type, part } of links) {
    if (type === 'styles') book.styles = await stylesIn(archive, part)
    if (type === 'sharedStrings') await readStrings(archive, part, strings)
  }
  return book
}

// Turns a file's bytes into text, or says why it cannot be sure how.
import { isAscii } from 'node:buffer'
import iconv from 'iconv-lite'
import { invalid } from '../../errors.js'
import { likelyReadings, notWesternAt, otherLanguageAt } from './code-pages.js'
import { badLine, countLineEnds } from './row.js'

// These patterns match bytes, read as Latin-1.
/* eslint-disable no-control-regex */
const BYTE_ORDER_MARKS: Array<[RegExp, string]> = [
  [/^\xef\xbb\xbf/, 'utf-8'],
  [/^\xff\xfe\0\0/, 'utf-32le'],
  [/^\0\0\xfe\xff/, 'utf-32be'],
  [/^\xff\xfe/, 'utf-16le'],
  [/^\xfe\xff/, 'utf-16be']
]
const NOT_TEXT: Array<[RegExp, string]> = [
  [
    /^\xd0\xcf\x11\xe0/,
    'This is an old .xls workbook, or one with a password. Save it as .xlsx or CSV, without one.'
  ],
  [
    /^(\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|[^]{257}ustar[\0 ])/,
    'This file is an archive, or is compressed in another way than once with gzip. Unpack it first.'
  ],
  [
    /^(ARROW1\0|SQLite format 3\0|%PDF-\d)/,
    'This is an Arrow, SQLite or PDF file. Save its rows as CSV, JSON, .xlsx or Parquet.'
  ]
]
const UTF8_SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}/g
/**
 * As above, without the pairs that Western text has too, such as a capital É before a closing
 * quote.
 */
const LIKELY_UTF8 = /[\xc2-\xc5\xd0\xd1][\x80-\xbf]|\xe2[\x80-\xbf]{2}|\xef\xbb\xbf/
/* eslint-enable no-control-regex */

/**
 * Takes the next bytes, or nothing at the end, and returns their text with U+0000 from where it
 * went wrong.
 */
type Decoder = (bytes?: Buffer) => string

function knownDecoder(encoding: string): Decoder {
  const name = encoding.toLowerCase().replace(/[^a-z0-9]/g, '')
  if (name === 'utf8') return utf8Decoder()
  if (!iconv.encodingExists(name) || name === 'hex' || name === 'base64') {
    throw invalid(
      `--encoding ${encoding} is not known. Try utf-8, utf-16le, windows-1252 or shift_jis.`
    )
  }
  const decoder = iconv.getDecoder(name)
  const unicode = name.startsWith('utf')
  let total = 0
  return bytes => {
    total += bytes?.length ?? 0
    const text = bytes === undefined ? (decoder.end() ?? '') : decoder.write(bytes)
    if (!unicode) return text.replace('\ufffd', '\0')
    return bytes === undefined && name.startsWith('utf16') && total % 2 === 1 ? '\0' : text
  }
}

function utf8Decoder(): Decoder {
  const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })
  return bytes => {
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined })
    } catch {
      // The first bytes may finish a character from the chunk before.
      return (
        (bytes
          ?.toString()
          .replace(/^\ufffd{1,3}/, '')
          .split('\ufffd')[0]
          .replace(/[^\r\n]*$/, '') ?? '') + '\0'
      )
    }
  }
}

function westernDecoder(onDoubt: (readings: string) => void): Decoder {
  let isFirst = true
  return bytes => {
    if (bytes === undefined) return ''
    const latin = bytes.toString('latin1')
    const text = iconv.decode(bytes, 'windows-1252')
    const utf8At = latin.search(LIKELY_UTF8)
    const foreignAt = notWesternAt(latin) ?? (isFirst ? otherLanguageAt(bytes) : undefined)
    isFirst = false
    if (foreignAt === undefined || (utf8At >= 0 && utf8At <= foreignAt)) {
      return utf8At < 0 ? text : text.slice(0, utf8At) + '\0'
    }
    onDoubt(likelyReadings(bytes, foreignAt))
    return text.slice(0, foreignAt) + '\0'
  }
}

/** ASCII reads the same either way, so the choice waits for the first bytes beyond it. */
function guessingDecoder(
  notice: (line: string) => void,
  onDoubt: (readings: string) => void
): Decoder {
  let chosen: Decoder | undefined
  let held: Buffer = Buffer.alloc(0)
  return bytes => {
    if (chosen !== undefined) return chosen(bytes)
    const all = bytes === undefined ? held : Buffer.concat([held, bytes])
    if (isAscii(all)) return all.toString('latin1')
    const latin = all.toString('latin1')
    const first = latin.search(/[\x80-\xff]/)
    if (bytes !== undefined && first > all.length - 4) {
      held = all.subarray(first)
      return latin.slice(0, first)
    }
    const western = latin.search(UTF8_SEQUENCE) !== first && !LIKELY_UTF8.test(latin)
    chosen = western ? westernDecoder(onDoubt) : utf8Decoder()
    const text = chosen(all) + (bytes === undefined ? chosen() : '')
    if (western && !text.includes('\0')) {
      const [example] = /\p{L}{0,20}\P{ASCII}\p{L}{0,20}/u.exec(text) ?? []
      notice(
        `The file is not UTF-8, so it is read as Windows-1252, which gives "${example}". If that is wrong, give --encoding.`
      )
    }
    return text
  }
}

function markedEncoding(head: Buffer): string | undefined {
  const latin = head.toString('latin1', 0, 4096)
  const refusal = NOT_TEXT.find(([magic]) => magic.test(latin))
  if (refusal !== undefined) throw invalid(refusal[1])
  const marked = BYTE_ORDER_MARKS.find(([mark]) => mark.test(latin))
  if (marked !== undefined) return marked[1]
  // In UTF-16 without a mark, each delimiter and line end has a zero byte, always on the same side.
  const zeros = [0, 0]
  for (let at = 0; at < latin.length; at++) if (latin[at] === '\0') zeros[at % 2]++
  const [fewer, more] = [Math.min(...zeros), Math.max(...zeros)]
  const areTooFew = more < Math.max(3, latin.length / 16)
  const areOnBothSides = fewer > more / 4
  if (areTooFew || areOnBothSides) return undefined
  return zeros[1] > zeros[0] ? 'utf-16le' : 'utf-16be'
}

function badByteMessage(encoding: string | undefined, readings: string | undefined): string {
  if (readings !== undefined) {
    return `the file is not UTF-8, and its encoding is in doubt. Give the one that reads right: ${readings}.`
  }
  return encoding === undefined
    ? 'there is a NUL, or a byte that is neither plain UTF-8 nor plain Windows-1252. Remove it, or name the encoding with --encoding (such as windows-1250 or shift_jis).'
    : `there is a NUL, or a byte that is not ${encoding}. Remove it, or name another encoding with --encoding.`
}

/** The first chunk must be long enough to show a byte-order mark. */
export async function* decode(
  chunks: AsyncIterable<Buffer>,
  given: string | undefined,
  notice: (line: string) => void
): AsyncGenerator<string> {
  let decoder: Decoder | undefined
  let encoding = given
  let line = 1
  let afterReturn = false
  let started = false
  let readings: string | undefined
  const onDoubt = (likely: string): void => {
    readings = likely
  }

  function* checked(decoded: string): Generator<string> {
    const text = started ? decoded : decoded.replace(/^\ufeff+/, '')
    if (text === '') return
    started = true
    const [good] = text.split('\0', 1)
    line += countLineEnds(good) - (afterReturn && good.startsWith('\n') ? 1 : 0)
    afterReturn = good.endsWith('\r')
    if (good.length === text.length) {
      yield text
      return
    }
    throw badLine(line, badByteMessage(encoding, readings))
  }

  for await (const bytes of chunks) {
    if (decoder === undefined) {
      const marked = markedEncoding(bytes)
      encoding ??= marked
      decoder = encoding === undefined ? guessingDecoder(notice, onDoubt) : knownDecoder(encoding)
    }
    yield* checked(decoder(bytes))
  }
  yield* checked(decoder?.() ?? '')
}

// Turns a file's bytes into text: UTF-8, or what a byte-order mark or --encoding names.
import { TextDecoder } from 'node:util'
import { invalid, type RangemeshError } from '../../errors.js'
import { badLine, countLineEnds } from './row.js'

const BYTE_ORDER_MARKS = { efbbbf: 'utf-8', fffe: 'utf-16le', feff: 'utf-16be' }
const LIKELY =
  'windows-1252 (Western European), windows-1250 (Central European), windows-1251 (Cyrillic), windows-1254 (Turkish), shift_jis, gb18030, macintosh or utf-16le'
const SHOWN_CHARS = 30
/** Also for a file of one chunk: without it, some versions of Node read windows-1252 as Latin-1. */
const STREAM = { stream: true }

function strictDecoder(encoding: string): TextDecoder {
  try {
    return new TextDecoder(encoding, { fatal: true })
  } catch {
    throw invalid(
      `--encoding ${encoding} is not known. Save the file as UTF-8, or give a name such as ${LIKELY}.`
    )
  }
}

/** A decoder does not say where it failed, so this one is given a byte at a time. */
function textBeforeFault(decoder: TextDecoder, bytes: Buffer): string {
  let text = ''
  try {
    for (const byte of bytes) text += decoder.decode(Uint8Array.of(byte), STREAM)
  } catch {
    // The fault is reached.
  }
  return text
}

/** The first chunk must be long enough to show a byte-order mark, which overrules `given`. */
export async function* decode(
  chunks: AsyncIterable<Buffer>,
  given = 'utf-8'
): AsyncGenerator<string> {
  let decoder = strictDecoder(given)
  /** Takes each chunk after `decoder`, so that it can go over the one that fails. */
  let second: TextDecoder | undefined
  let marked: string | undefined
  let line = 1
  let lastChar = ''

  const pass = (text: string): void => {
    line += countLineEnds(lastChar + text) - countLineEnds(lastChar)
    lastChar = text.at(-1) ?? lastChar
  }

  const fault = (before: string): RangemeshError => {
    const [good, afterNul] = before.split('\0', 2)
    pass(good)
    const start = /.*$/.exec(good.slice(-SHOWN_CHARS))?.[0] ?? ''
    const where = start === '' ? '' : ` after ${JSON.stringify(start)}`
    const problem = `the file is not ${decoder.encoding.toUpperCase()} text: there is`
    if (afterNul !== undefined) {
      const advice = 'Remove it or, if the file is UTF-16, give --encoding utf-16le or utf-16be.'
      return badLine(line, `${problem} a NUL character${where}. ${advice}`)
    }
    const advice =
      marked === undefined
        ? `Give its encoding with --encoding, such as ${LIKELY}.`
        : 'It has the byte-order mark of that encoding, so mend the line.'
    return badLine(line, `${problem} a byte that does not fit${where}. ${advice}`)
  }

  for await (const bytes of chunks) {
    if (second === undefined) {
      const start = bytes.toString('hex', 0, 3)
      marked = Object.entries(BYTE_ORDER_MARKS).find(([mark]) => start.startsWith(mark))?.[1]
      decoder = strictDecoder(marked ?? given)
      second = strictDecoder(marked ?? given)
    }
    let text: string
    try {
      text = decoder.decode(bytes, STREAM)
    } catch {
      throw fault(textBeforeFault(second, bytes))
    }
    second.decode(bytes, STREAM)
    if (text.includes('\0')) throw fault(text)
    // Some programs add a byte-order mark to a file that has one.
    const isStart = lastChar === ''
    pass(text)
    yield isStart ? text.replace(/^\ufeff+/, '') : text
  }
  try {
    decoder.decode()
  } catch {
    throw fault('')
  }
}

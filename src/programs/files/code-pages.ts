// Tells Western European text from text in other code pages, which no byte declares.
import { analyse } from 'chardet'
import iconv from 'iconv-lite'

const WESTERN = 'windows-1252'
/** Shown beside chardet's own guesses, which are poor on a few words. */
const COMMON = ['windows-1250', 'windows-1251', WESTERN]
const OTHERS = ['windows-1254', 'windows-1253', 'shift_jis', 'gb18030', 'macintosh', 'cp850']
const GUESSES_SHOWN = 3
const SAMPLE_CHARS = 8192
const SHOWN_BYTES = 40
const MORE_WORDS_SHOWN = 2
/** Of the words with accents. Names from many countries have a few that fit no one language. */
const MOST_MIXED_WORDS = 0.05

/** These match bytes, read as Latin-1. */
const NOT_WESTERN = new RegExp(
  [
    // Bytes that Windows-1252 lacks.
    /[\x81\x8d\x8f\x90\x9d]/,
    // Whole words of accented letters.
    /[\xc0-\xff]{4}|[\x82-\x8c\xa1-\xff]{5}|(?<![a-zA-Z\xc0-\xff])[\xc0-\xff]{3}(?![a-zA-Z])/,
    // The pairs of Shift JIS.
    /(?:[\x82-\x9f][\x40-\xfc]){3}/,
    // A sign in the middle of a word, or at its start.
    /[a-z][\x81-\x84\x86-\x89\xa1-\xa6\xaf\xb1\xb3\xb6\xb8\xb9\xbc-\xbf][a-z\xe0-\xff]/,
    /[\xa3\xa5\xaf\xb3\xbc\xbe][a-z\xe0-\xff]{2}/,
    /[a-z]{2}\xba[a-z]|[\xc0-\xff][\xb3\xba\xbf][\xe0-\xff]/,
    // A capital right after a small letter.
    /[a-z][\x8a\x8c\x8e\x9f]/
  ]
    .map(({ source }) => source)
    .join('|')
)
/** The letters beyond ASCII of each language that Windows-1252 is for. */
const WESTERN_ALPHABETS = [
  'àâæçéèêëîïôœùûüÿ',
  'äöüßé',
  'áéíóúüñ',
  'áâãàçéêíóôõúü',
  'àèéìòù',
  'àçèéíïòóúü',
  'æøåéäöü',
  'áðéíóúýþæöø',
  'äöõüšž',
  'ášž'
]

/** Where the text stops looking Western, if it does. */
export function notWesternAt(latin: string): number | undefined {
  return NOT_WESTERN.exec(latin)?.index
}

/** Best first. Digits and plain lines would only drown the words that tell. */
function guesses(bytes: Buffer): string[] {
  const cells = bytes.toString('latin1').match(/[^\r\n,;\t"]+/g) ?? []
  const sample = cells.filter(cell => /[\x80-\xff]/.test(cell)).join(' ')
  return analyse(Buffer.from(sample.slice(0, SAMPLE_CHARS), 'latin1'))
    .map(({ name }) => name.toLowerCase())
    .filter(name => iconv.encodingExists(name) && !/^(utf|ascii)/.test(name))
}

function isOneLanguage(text: string): boolean {
  const letters = [...new Set(text.toLowerCase().match(/(?=\P{ASCII})\p{Ll}/gu))]
  return WESTERN_ALPHABETS.some(alphabet =>
    letters.every(letter => (alphabet + 'µªº').includes(letter))
  )
}

/**
 * Czech or Turkish in the wrong code page is still all letters, but a mixture that no one Western
 * language has. A list of the world's cities has that too, so either the mixture must be within
 * words, or chardet must agree.
 */
export function otherLanguageAt(bytes: Buffer): number | undefined {
  const western = iconv.decode(bytes, WESTERN)
  if (isOneLanguage(western)) return undefined
  const accented = [...western.matchAll(/\p{L}+/gu)].filter(([word]) => /\P{ASCII}/u.test(word))
  const mixed = accented.filter(([word]) => !isOneLanguage(word))
  if (mixed.length > accented.length * MOST_MIXED_WORDS) return mixed[0].index
  const best = guesses(bytes).at(0)
  if (best === undefined || best === 'iso-8859-1') return undefined
  const other = iconv.decode(bytes, best)
  const at = western.split('').findIndex((character, place) => character !== other[place])
  return at < 0 ? undefined : at
}

/** One line may read the same in two code pages, so words with other letters are shown too. */
function moreWords(latin: string, line: string): string[] {
  const words: string[] = []
  const seen = new Set(line)
  for (const [word] of latin.matchAll(/[a-zA-Z\x80-\xff]+/g)) {
    const isNew = [...word].some(byte => byte >= '\x80' && !seen.has(byte))
    if (!isNew || word.length > SHOWN_BYTES) continue
    if (words.push(word) === MORE_WORDS_SHOWN) break
    for (const byte of word) seen.add(byte)
  }
  return words
}

/** The line round `at` in each likely encoding, with the flag for it. */
export function likelyReadings(bytes: Buffer, at: number): string {
  const latin = bytes.toString('latin1')
  const lineStart = Math.max(latin.lastIndexOf('\n', at), latin.lastIndexOf('\r', at)) + 1
  // A cut inside a word could halve a character of two bytes.
  const wordStart = /[^ ,;\t]{0,200}$/.exec(latin.slice(Math.max(lineStart, at - 200), at))
  const start = at - lineStart <= SHOWN_BYTES ? lineStart : at - (wordStart?.[0].length ?? 0)
  const rest = /^[^\r\n]*/.exec(latin.slice(at, at + SHOWN_BYTES))?.[0] ?? ''
  const line = bytes.subarray(start, at + rest.length)
  const words = moreWords(latin, line.toString('latin1')).map(word => Buffer.from(word, 'latin1'))
  // By all of the text, so that only an encoding that makes no difference is left out.
  const readings = new Map<string, string>()
  for (const name of [...COMMON, ...guesses(bytes).slice(0, GUESSES_SHOWN), ...OTHERS]) {
    const whole = iconv.decode(line, name)
    const text = rest.length === SHOWN_BYTES ? whole.replace(/\ufffd$/, '…') : whole
    const all = iconv.decode(bytes, name)
    if (/[\ufffd\x80-\x9f]/.test(text) || readings.has(all)) continue
    const shown = [text, ...words.map(word => iconv.decode(word, name))].join(' … ')
    readings.set(all, `--encoding ${name} "${shown}"`)
  }
  return [...readings.values()].join(', ')
}

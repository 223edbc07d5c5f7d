/** What a terminal would obey instead of showing: control characters, and those that reorder or break a line. */
const UNSAFE = /[\p{Control}\p{Bidi_Control}\u2028\u2029]/gu
const SHORT_ESCAPES: Record<string, string | undefined> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' }
const EIGHTHS = ['', '▏', '▎', '▍', '▌', '▋', '▊', '▉']

function escape (character: string): string {
  return SHORT_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
}

/** `text` on one line, with nothing left in it that a terminal would obey. */
export function safe (text: string): string {
  return text.replace(UNSAFE, escape)
}

/** As `safe`, but line feeds and tabs stay. */
export function safeLines (text: string): string {
  return text.replace(UNSAFE, character => character === '\n' || character === '\t' ? character : escape(character))
}

/** A path as it can be pasted into a shell. */
export function shellWord (text: string): string {
  if (process.platform === 'win32') return /^[\w.:\\/-]+$/.test(text) ? text : `"${text}"`
  return /^[\w.:/-]+$/.test(text) ? text : `'${text.replaceAll('\'', '\'\\\'\'')}'`
}

export function formatCount (count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',')
}

/** "1 key", "1,200 keys". */
export function counted (count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`
}

export function formatBytes (bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB', 'PB']
  let unit = 0
  for (; bytes >= 999.5 && unit < units.length - 1; unit++) bytes /= 1000
  return `${bytes.toFixed(unit > 0 && bytes < 9.95 ? 1 : 0)} ${units[unit]}`
}

/** A bar of `width` columns, filled to `share` (0 to 1). */
export function bar (share: number, width: number): string {
  const eighths = share > 0 ? Math.max(1, Math.round(Math.min(share, 1) * width * 8)) : 0
  return ('█'.repeat(eighths >> 3) + EIGHTHS[eighths & 7]).padEnd(width)
}

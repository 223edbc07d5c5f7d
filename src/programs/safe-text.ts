// Keeps users' text from driving the terminal that shows it, or flooding a message.

/**
 * What a terminal would obey instead of showing: control characters, and those that reorder or
 * break a line.
 */
const UNSAFE = /[\p{Control}\p{Bidi_Control}\u2028\u2029]/gu
const SHORT_ESCAPES: Record<string, string | undefined> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' }

function escape(character: string): string {
  return SHORT_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
}

/** `text` on one line, with nothing left in it that a terminal would obey. */
export function safe(text: string): string {
  return text.replace(UNSAFE, escape)
}

/** As `safe`, but line feeds and tabs stay. */
export function safeLines(text: string): string {
  return text.replace(UNSAFE, character =>
    character === '\n' || character === '\t' ? character : escape(character)
  )
}

/** For a message: in quotes, and cut if it is long. */
export function quoted(text: string, mostChars = 80): string {
  return JSON.stringify(text.length > mostChars ? `${text.slice(0, mostChars)}…` : text)
}

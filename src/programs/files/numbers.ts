// Numbers as people write them, in a cell or on a command line.

export type Decimal = '.' | ','

export interface WrittenNumber {
  value: number
  /** As JavaScript would read it, with every digit that was written. */
  literal: string
  fraction: string
  /** What stands between the thousands, if anything. */
  thousands: string | undefined
  /** A currency, a percent sign or a unit. */
  unit: string
  /** It may be a code, such as 00501, 1E5 or (12), so only the user can call it a number. */
  mayBeCode: boolean
  hasPlus: boolean
}

/** The digits that tell any two doubles apart. */
const DOUBLE_DIGITS = 17
const MAX_NUMBER_CHARS = 400
const MISSING = /^(?:n\/?a|n\.a\.|nan|null|none|nil|\\n|<na>|[-–—.?]|--|\.\.|#n\/a|#[a-z/0]+[!?])$/i
const DRESSED =
  /^(?<open>\()?(?<sign>[-+]?)(?<before>(?:[A-Z]{0,2}\p{Sc}|[A-Z]{3} )?) ?(?<late>-?)(?<body>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?<exponent>[eE][-+]?\d+)?(?<minus>-?) ?(?<after>[%\p{Sc}]|[\p{L}°][\p{L}/\d]{0,5})?(?<close>\))?$/u
const BODY: Record<Decimal, RegExp> = {
  // India groups by two above the first thousand.
  '.': /^(\d*|[1-9]\d{0,2}([,' ])\d{3}(?:\2\d{3})*|[1-9]\d?(,)(?:\d\d,)+\d{3})(?:\.(\d*))?$/,
  ',': /^(\d*|[1-9]\d{0,2}([.' ])\d{3}(?:\2\d{3})*)()(?:,(\d+))?$/
}

/** The same in every language, and by far the commonest. */
export const SHORT_WHOLE = /^-?(?:0|[1-9]\d{0,14})$/

/** What programs and people put where a number or a date is not known. */
export function meansMissing(text: string): boolean {
  return MISSING.test(text)
}

export function isWhole(literal: string): boolean {
  return /^-?\d+$/.test(literal)
}

function significantDigits(literal: string): string {
  return literal.replace(/e.*|\D/gi, '').replace(/^0+|0+$/g, '')
}

/** Whether the nearest double prints with the same digits. */
export function printsBack(literal: string): boolean {
  const value = Number(literal)
  return Number.isFinite(value) && significantDigits(String(value)) === significantDigits(literal)
}

/**
 * Whether a double holds all that the literal says. 0.10000000000000001 is only how some programs
 * print the double 0.1, but the last digits of a long id are part of it.
 */
export function fitsDouble(literal: string): boolean {
  const value = Number(literal)
  if (isWhole(literal)) return Number.isSafeInteger(value)
  if (literal.length < DOUBLE_DIGITS && value !== 0) return Number.isFinite(value)
  if (printsBack(literal)) return true
  const digits = significantDigits(literal)
  if (!Number.isFinite(value) || digits.length > 100) return false
  return significantDigits(value.toPrecision(digits.length)) === digits
}

export function readNumber(text: string, decimal: Decimal): WrittenNumber | undefined {
  if (text.length > MAX_NUMBER_CHARS) return undefined
  // NFKC turns full-width digits and no-break spaces into plain ones.
  const plain = /^[ -~]*$/.test(text)
    ? text
    : text.normalize('NFKC').replace(/[−–]/g, '-').replaceAll('’', "'")
  const parts = DRESSED.exec(plain)?.groups
  if (parts === undefined) return undefined
  const { open = '', close = '', sign, before, late, body, exponent = '', minus, after } = parts
  const signs = open + sign + late + minus
  const digits = BODY[decimal].exec(body)
  if (digits === null || open.length !== close.length || signs.length > 1) return undefined

  const [, grouped, mark, indianMark, fraction = ''] = digits
  const whole = grouped.replace(/\D/g, '')
  const isNegative = signs !== '' && signs !== '+'
  const literal = `${isNegative ? '-' : ''}${whole || '0'}${fraction && '.'}${fraction}${exponent}`
  const value = Number(literal)
  if (!Number.isFinite(value)) return undefined
  const unit = before.trim() + (after ?? '')
  const isBareExponent = fraction === '' && /^e\d/i.test(exponent)
  const isDressed = open + minus + unit !== '' || body.endsWith('.')
  return {
    value,
    literal,
    fraction,
    thousands: mark ?? (indianMark || undefined),
    unit,
    mayBeCode: /^0\d/.test(whole) || isBareExponent || isDressed,
    hasPlus: sign === '+'
  }
}

// Parsers for the values of flags. Commander puts the flag's name and value before their messages.
import { InvalidArgumentError } from 'commander'

/** For `command.addHelpText('after', examples(…))`. */
export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map(line => `  ${line}`).join('\n')}`
}

export function wholeNumber(
  least: number,
  most = Number.MAX_SAFE_INTEGER
): (text: string) => number {
  return text => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
    throw new InvalidArgumentError(
      `Give a whole number from ${least} ${most === Number.MAX_SAFE_INTEGER ? 'up' : `to ${most}`}.`
    )
  }
}

export function decimal(least: number): (text: string) => number {
  return text => {
    if (/^(\d+\.?\d*|\.\d+)$/.test(text) && Number(text) >= least) return Number(text)
    throw new InvalidArgumentError(`Give a number from ${least} up.`)
  }
}

export function signedNumber(text: string): number {
  if (/^[+-]?(\d+\.?\d*|\.\d+)$/.test(text)) return Number(text)
  throw new InvalidArgumentError('Give a number, such as 5, -1 or 0.25.')
}

function withUnits(units: Record<string, number>, advice: string): (text: string) => number {
  return text => {
    const [, amount, unit] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(text.toLowerCase()) ?? []
    if (amount === undefined || !Object.hasOwn(units, unit)) throw new InvalidArgumentError(advice)
    return Math.round(Number(amount) * units[unit])
  }
}

export const milliseconds = withUnits(
  { '': 1, ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 },
  'Give milliseconds, or a time such as 30s, 5m or 1h.'
)

export const byteSize = withUnits(
  {
    '': 1,
    b: 1,
    kb: 1e3,
    mb: 1e6,
    gb: 1e9,
    tb: 1e12,
    kib: 2 ** 10,
    mib: 2 ** 20,
    gib: 2 ** 30,
    tib: 2 ** 40
  },
  'Give bytes, or a size such as 500MB or 20GiB.'
)

/** Names with commas between them. Given again, the flag adds to them. */
export function nameList(text: string, earlier: string[] = []): string[] {
  const names = text.split(',').map(name => name.trim())
  if (names.includes('')) {
    throw new InvalidArgumentError('Give one or more names, with commas between them.')
  }
  return [...earlier, ...names]
}

/** For a flag that may be given several times. */
export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text]
}

import { checkOptions, type Rules } from '../../node/options.js'

export interface Degradation {
  /** Each sync takes this much longer. `Infinity` hangs it. */
  diskMs?: number
  /** All that the process sends arrives this much later. */
  linkMs?: number
  /** All that it sends, to everyone together, goes no faster. */
  bytesPerSecond?: number
}

const isFrom = (least: number, most: number) => (value: unknown) =>
  typeof value === 'number' && value >= least && value <= most

const LINK_RULES: Rules = {
  linkMs: ['a number of milliseconds from 0 to 60000', isFrom(0, 60_000)],
  bytesPerSecond: ['a number from 1000 up', isFrom(1000, Infinity)]
}
const DISK_RULES: Rules = {
  diskMs: ['a number of milliseconds from 0 up, or Infinity', isFrom(0, Infinity)]
}

export function checkDegradation(
  degradation: Degradation,
  { hasDisk }: { hasDisk: boolean }
): void {
  if (hasDisk) checkOptions(degradation, 'degrade()', { ...DISK_RULES, ...LINK_RULES })
  else checkOptions(degradation, "A client's degrade()", LINK_RULES)
}

export function describeDegradation(degradation: Degradation): string {
  const given = Object.entries(degradation).filter(([, value]) => value !== undefined)
  return `degrade ${given.map(entry => entry.join(' ')).join(', ') || 'no more'}`
}

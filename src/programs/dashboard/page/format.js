const BYTE_UNITS = ['byte', 'kilobyte', 'megabyte', 'gigabyte', 'terabyte', 'petabyte']

export const count = number => Math.round(number).toLocaleString('en')
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? '' : 's'}`
export const brief = number =>
  number.toLocaleString('en', { notation: 'compact', maximumSignificantDigits: 3 })
export const ratio = number => (number < 100 ? number.toFixed(2) : brief(number))
export const duration = ms => (ms < 1000 ? `${brief(ms)} ms` : `${brief(ms / 1000)} s`)

export function size(bytes) {
  if (bytes < 1000) return `${Math.round(bytes)} B`
  const step = Math.min(Math.floor(Math.log10(bytes) / 3), BYTE_UNITS.length - 1)
  return (bytes / 1000 ** step).toLocaleString('en', {
    style: 'unit',
    unit: BYTE_UNITS[step],
    maximumSignificantDigits: 3
  })
}

import stringWidth from 'string-width'
import { safe } from '../safe-text.js'

/**
 * Lines up rows of cells, made safe for a terminal. The columns at the positions in `right` are
 * right-aligned.
 */
export function columns(
  rows: ReadonlyArray<readonly string[]>,
  right: readonly number[] = []
): string[] {
  const measured = rows.map(row => row.map(safe).map(text => ({ text, width: stringWidth(text) })))
  const widths: number[] = []
  for (const row of measured) {
    row.forEach(({ width }, at) => {
      widths[at] = Math.max(widths[at] ?? 0, width)
    })
  }
  return measured.map(row =>
    row
      .map(({ text, width }, at) => {
        const padding = ' '.repeat(widths[at] - width)
        return right.includes(at) ? padding + text : text + padding
      })
      .join('  ')
      .trimEnd()
  )
}

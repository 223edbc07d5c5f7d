// Results go to standard output; notes and progress go to standard error.
import { safe } from '../safe-text.js'
import { bar } from './text.js'

const FLUSH_CHARS = 64 * 1024
const REDRAW_MS = 100
const CLEAR_LINE = '\r\x1b[K'

let pending = ''
let progressShown = false

function clearProgress(): void {
  if (progressShown) process.stderr.write(CLEAR_LINE)
  progressShown = false
}

/** Writes to standard output exactly as given, and resolves once it has been taken. */
export async function write(data: string | Uint8Array): Promise<void> {
  if (process.stdout.isTTY) clearProgress()
  // main.ts hears of a failed write through the stream's error event.
  await new Promise(resolve => process.stdout.write(data, resolve))
}

async function writePending(): Promise<void> {
  const text = pending
  pending = ''
  if (text !== '') await write(text)
}

/**
 * Prints one line, each cell made safe for a terminal and tabs between them. Await it in a loop, to
 * keep pace with the reader.
 */
export async function print(...cells: string[]): Promise<void> {
  await printExactly(cells.map(safe).join('\t'))
}

/** As `print`, for a line that the caller has made safe. */
export async function printExactly(line: string): Promise<void> {
  if (pending === '') {
    setImmediate(() => {
      void writePending()
    })
  }
  pending += line + '\n'
  if (pending.length >= FLUSH_CHARS || process.stdout.writableNeedDrain) await writePending()
}

export async function printLines(lines: readonly string[]): Promise<void> {
  for (const line of lines) await print(line)
}

/**
 * Prints one line of JSON. The escapes that make it safe for a terminal are JSON's own, so it
 * parses to `value`.
 */
export async function printJson(value: unknown): Promise<void> {
  await print(JSON.stringify(value))
}

/** Prints `value` under --json, and else the sentence. */
export async function printResult(
  flags: { json?: boolean },
  value: unknown,
  sentence: string
): Promise<void> {
  await (flags.json === true ? printJson(value) : print(sentence))
}

/** Prints `value` under --json, and else its lines. */
export async function printReport<T>(
  flags: { json?: boolean },
  value: T,
  linesOf: (value: T) => string[]
): Promise<void> {
  await (flags.json === true ? printJson(value) : printLines(linesOf(value)))
}

export function note(line: string): void {
  clearProgress()
  process.stderr.write(safe(line) + '\n')
}

/** An event in the life of a peer. A journal or a log collector adds its own time. */
export function log(line: string): void {
  note(process.stderr.isTTY ? `${new Date().toTimeString().slice(0, 8)}  ${line}` : line)
}

export async function flush(): Promise<void> {
  clearProgress()
  await writePending()
  await Promise.all(
    [process.stdout, process.stderr].map(async stream => {
      if (stream.writableLength > 0) await new Promise(resolve => stream.write('', resolve))
    })
  )
}

/**
 * Runs `work`, and meanwhile keeps a line on the terminal with what `describe` says, after a bar if
 * it gives a `share` from 0 to 1. Shows nothing unless standard error is a terminal.
 */
export async function withProgress<T>(
  describe: () => { text: string; share?: number },
  work: () => Promise<T>
): Promise<T> {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return await work()
  const timer = setInterval(() => {
    const { text, share } = describe()
    const line =
      share === undefined
        ? text
        : `▕${bar(share, 24)}▏ ${String(Math.floor(share * 100)).padStart(3)}%  ${text}`
    // A line that wrapped could not be drawn over.
    process.stderr.write(CLEAR_LINE + safe(line).slice(0, (process.stderr.columns || 80) - 1))
    progressShown = true
  }, REDRAW_MS)
  try {
    return await work()
  } finally {
    clearInterval(timer)
    clearProgress()
  }
}

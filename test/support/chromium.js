import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'

const executablePath =
  process.env.CHROMIUM ??
  process.env.PATH.split(delimiter)
    .flatMap(dir => ['chromium', 'chromium-browser', 'google-chrome'].map(name => join(dir, name)))
    .find(existsSync)
const OFFLINE = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync'
]

/** Skips `test` if there is none. */
export function launchChromium(test) {
  if (executablePath === undefined) {
    console.log('Skipped: put chromium on the PATH, or set CHROMIUM.')
    test.skip()
  }
  return chromium.launch({ executablePath, args: OFFLINE })
}

import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

const OUTPUTS = {
  'bank-transfer': ['3 of 5 transfers went through', 'ada 10', 'bob 90'],
  'chat-room': [
    'bob hears ada: Lunch at noon?',
    'cy reads 1. ada: Lunch at noon?',
    'cy reads 2. bob: Yes!'
  ],
  'leader-election': ['each led once: ada, bob, cy', '6 jobs were done in 3 terms'],
  'session-store': ['hello, ada', 'please log in', '3 of 5 attempts were let in'],
  'time-series': [
    'loaded 336 readings',
    'first morning on the roof: 13 13.5 14',
    'latest in the cellar: 2025-01-07T23:00:00.000Z 21.5',
    'kept 96 readings'
  ],
  'level-sublevels': ['memory-level: Ada, Cy', 'rangemesh: Ada, Cy'],
  shop: [
    'Refused by BARCODE (unique)',
    'Refused by SUPPLIER (requiredFor)',
    '2000001 Desk lamp, 45, from Northern Lights; photo of 1920017 bytes',
    '2000002 Floor lamp, 40, from Northern Lights; photo of 1920017 bytes'
  ],
  'facts-catalog': [
    'Bell by Fjord Cycles costs 12.5',
    'Lamp by Fjord Cycles costs 40',
    '2 products are left'
  ]
}

describe('the example', () => {
  for (const [name, lines] of Object.entries(OUTPUTS)) {
    it(`${name} prints its results and exits by itself`, async () => {
      const script = fileURLToPath(new URL(`../../examples/${name}.js`, import.meta.url))
      const { stdout, stderr } = await promisify(execFile)(process.execPath, [script], {
        timeout: 50_000,
        env: { ...process.env, FORCE_COLOR: undefined }
      })
      assert.deepEqual({ stdout, stderr }, { stdout: lines.join('\n') + '\n', stderr: '' })
    })
  }
})

import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { launchChromium } from '../support/chromium.js'
import { scope, until } from '../support/edge.js'

const SERVE = fileURLToPath(new URL('../../examples/board/serve.js', import.meta.url))
const MARKUP = '<img src=x onerror=alert(1)>'

describe('the shared board, in two tabs of Chromium', function () {
  this.timeout(120_000)
  const { closing, defer } = scope(after)
  const errors = []
  let server, tabs

  const textsIn = tab => tab.locator('textarea').evaluateAll(all => all.map(it => it.value).sort())

  async function write(from, to, text) {
    await from.getByRole('button', { name: 'Add a note' }).click()
    await from.keyboard.type(text)
    await until(async () => (await textsIn(to)).includes(text))
  }

  before(async function () {
    const browser = await closing(launchChromium(this))
    server = spawn(process.execPath, [SERVE], { stdio: ['pipe', 'pipe', 'inherit'] })
    const exited = once(server, 'exit')
    defer(() => server.kill() && exited)
    const [line] = await once(createInterface(server.stdout), 'line')
    const context = await browser.newContext({ viewport: { width: 640, height: 440 } })
    tabs = [await context.newPage(), await context.newPage()]
    for (const tab of tabs) {
      tab.on('pageerror', error => errors.push(error.message))
      await tab.goto(/http\S+/.exec(line)[0])
    }
  })
  afterEach(() => assert.deepEqual(errors, []))

  it("shows each tab the other's notes, moves and removals", async () => {
    const [left, right] = tabs
    await write(left, right, MARKUP)
    await left.locator('article div').hover({ position: { x: 6, y: 6 } })
    await left.mouse.down()
    await left.mouse.move(306, 300, { steps: 5 })
    await left.mouse.up()
    await until(async () => (await right.locator('article').boundingBox()).x === 300)
    await right.getByRole('button', { name: 'Remove' }).click()
    await until(async () => (await textsIn(left)).length === 0)
    await write(right, left, 'Lunch at noon?')
  })

  it('carries on when a peer that they are connected to is killed', async () => {
    const [left, right] = tabs
    server.stdin.write('2\n')
    await left.locator('#state .down').waitFor()
    await write(left, right, 'A peer has died.')
    await write(right, left, 'The board has not.')
    await right.reload()
    await until(async () => (await textsIn(right)).length === 3)
    await right.locator('#state .down').waitFor()
    assert.deepEqual(await textsIn(right), await textsIn(left))
    if (process.env.SCREENSHOT) await right.screenshot({ path: process.env.SCREENSHOT })
  })
})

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
  let server, context, url, tabs

  const textsIn = tab => tab.locator('textarea').evaluateAll(all => all.map(it => it.value).sort())

  async function write(from, to, text) {
    await from.getByRole('button', { name: 'Add a note' }).click()
    await from.keyboard.type(text)
    await until(async () => (await textsIn(to)).includes(text))
  }

  async function open() {
    const tab = await context.newPage()
    tab.on('pageerror', error => errors.push(error.message))
    await tab.goto(url)
    return tab
  }

  async function noteIn(tab, text) {
    const all = await tab.locator('textarea').evaluateAll(all => all.map(it => it.value))
    return tab.locator('article').nth(all.indexOf(text))
  }

  const isSaved = async tab => (await tab.locator('mark:not([hidden])').count()) === 0

  before(async function () {
    const browser = await closing(launchChromium(this))
    server = spawn(process.execPath, [SERVE], { stdio: ['pipe', 'pipe', 'inherit'] })
    const exited = once(server, 'exit')
    defer(() => server.kill() && exited)
    const [line] = await once(createInterface(server.stdout), 'line')
    url = /http\S+/.exec(line)[0]
    context = await browser.newContext({ viewport: { width: 640, height: 440 } })
    tabs = [await open(), await open()]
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

  it('keeps both a move in one tab and the typing in the other', async () => {
    const [left, right] = tabs
    await left.locator('article div').hover({ position: { x: 6, y: 6 } })
    await left.mouse.down()
    await right.locator('textarea').fill('')
    await Promise.all([
      left.mouse.move(406, 300, { steps: 15 }),
      right.keyboard.type('Lunch at one?')
    ])
    await left.mouse.up()
    for (const tab of tabs) {
      await until(async () => (await tab.locator('article').boundingBox()).x === 400)
      await until(async () => (await textsIn(tab))[0] === 'Lunch at one?')
    }
  })

  it('leaves nothing of a note that is removed while another tab changes it', async () => {
    const [left, right] = tabs
    await write(left, right, 'Doomed')
    // It goes on until it hears of the removal, so that its last edit comes after that.
    await (await noteIn(left, 'Doomed')).locator('textarea').evaluate(async textarea => {
      const edit = () => {
        if (!textarea.isConnected) return
        textarea.value = `Doomed ${performance.now()}`
        textarea.dispatchEvent(new Event('input'))
        setTimeout(edit)
      }
      edit()
    })
    await right.getByRole('button', { name: 'Remove' }).last().click()
    await until(async () => !(await textsIn(left)).some(text => text.startsWith('Doomed')))
    await write(left, right, 'Later')
    await right.reload()
    await until(async () => (await textsIn(right)).includes('Later'))
    for (const tab of tabs) assert.deepEqual(await textsIn(tab), ['Later', 'Lunch at one?'])
    await (await noteIn(right, 'Later')).getByRole('button').click()
    await until(async () => (await textsIn(left)).length === 1)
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

  it('marks what is done in an outage, saves it afterwards, and loads in a tab opened meanwhile', async () => {
    const [left, right] = tabs
    server.stdin.write('3\n')
    await left.locator('#state').getByText('Trying again').waitFor()
    const late = await open()
    await (await noteIn(left, 'Lunch at one?')).locator('textarea').fill('Lunch at two?')
    await (await noteIn(left, 'The board has not.')).getByRole('button').click()
    await left.getByRole('button', { name: 'Add a note' }).click()
    await left.keyboard.type('Written in the dark')
    // Each of the three has failed at least once, and so has the new tab.
    await until(async () => (await left.locator('article[title]:not([title=""])').count()) === 3)
    await late.locator('#state').getByText('Trying again').waitFor()
    assert.deepEqual((await left.locator('mark:visible').allTextContents()).sort(), [
      'Not removed yet',
      'Not saved yet',
      'Not saved yet'
    ])
    const [dialog] = await Promise.all([
      left.waitForEvent('dialog'),
      left.close({ runBeforeUnload: true })
    ])
    await dialog.dismiss()

    server.stdin.write('2\n3\n')
    const expected = ['A peer has died.', 'Lunch at two?', 'Written in the dark']
    for (const tab of [left, right, late]) {
      await until(async () => String(await textsIn(tab)) === String(expected) && isSaved(tab))
      await until(async () => (await tab.locator('#state .up').count()) === 3)
    }
  })
})

import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { launchChromium } from '../support/chromium.js'
import { scope, until } from '../support/edge.js'

const SERVE = fileURLToPath(new URL('../../examples/board/serve.js', import.meta.url))
const MARKUP = '<img src=x onerror=alert(1)>'

describe('the shared board, in two browsers', function () {
  this.timeout(120_000)
  const { closing, defer } = scope(after)
  const errors = []
  let server, url, ada, bob

  const valuesIn = tab => tab.locator('textarea').evaluateAll(all => all.map(it => it.value))
  const shows = (tab, texts) =>
    until(async () => String((await valuesIn(tab)).sort()) === String(texts.toSorted()))
  const noteIn = async (tab, text) =>
    tab.locator('article').nth((await valuesIn(tab)).indexOf(text))
  const says = (tab, state) => tab.locator('#state').getByText(state).waitFor()

  async function add(tab, text) {
    await tab.getByRole('button', { name: 'Add a note' }).click()
    await tab.keyboard.type(text)
  }

  /** The tabs of one context share a store, as those of one browser do. */
  async function open(context) {
    const tab = await context.newPage()
    tab.on('pageerror', error => errors.push(error.message))
    await tab.goto(url)
    return tab
  }

  before(async function () {
    const browser = await closing(launchChromium(this))
    server = spawn(process.execPath, [SERVE], { stdio: ['pipe', 'pipe', 'inherit'] })
    const exited = once(server, 'exit')
    defer(() => server.kill() && exited)
    const [line] = await once(createInterface(server.stdout), 'line')
    url = /http\S+/.exec(line)[0]
    const person = async () =>
      open(await browser.newContext({ viewport: { width: 640, height: 440 } }))
    ada = await person()
    bob = await person()
  })
  afterEach(() => assert.deepEqual(errors, []))

  it("shows each the other's notes and removals, and keeps a move beside typing", async () => {
    await add(ada, MARKUP)
    await shows(bob, [MARKUP])
    await bob.getByRole('button', { name: 'Remove' }).click()
    await shows(ada, [])
    await add(bob, 'Lunch')
    await shows(ada, ['Lunch'])
    await ada.locator('article div').hover({ position: { x: 6, y: 6 } })
    await ada.mouse.down()
    await Promise.all([ada.mouse.move(436, 240, { steps: 15 }), bob.keyboard.type(' at noon?')])
    await ada.mouse.up()
    for (const tab of [ada, bob]) {
      await until(async () => (await tab.locator('article').boundingBox()).x === 430)
      await shows(tab, ['Lunch at noon?'])
    }
  })

  it('carries on when a peer that they are connected to is killed', async () => {
    server.stdin.write('2\n')
    await add(ada, 'Doomed')
    await shows(bob, ['Lunch at noon?', 'Doomed'])
  })

  it('goes offline, writes in two tabs, reloads, and comes back with all that both wrote', async () => {
    await ada.evaluate(() => navigator.serviceWorker.ready)
    server.stdin.write('3\n')
    await ada.context().setOffline(true)
    await Promise.all([says(ada, 'offline'), says(bob, 'offline')])
    const second = await open(ada.context())
    await shows(second, ['Lunch at noon?', 'Doomed'])
    await Promise.all([add(ada, 'In the dark'), add(second, 'Second tab'), add(bob, 'Same spot')])
    await (await noteIn(ada, 'Lunch at noon?')).locator('textarea').fill('Lunch at one?')
    await (await noteIn(bob, 'Lunch at noon?')).locator('textarea').fill('Lunch at two?')
    await (await noteIn(bob, 'Doomed')).getByRole('button').click()
    const adas = ['Lunch at one?', 'In the dark', 'Second tab']
    await shows(second, [...adas, 'Doomed'])
    await ada.reload()
    await shows(ada, [...adas, 'Doomed'])
    await says(ada, /offline · \d+ changes to send/)
    // The older tab would be the one to send.
    await second.close()

    server.stdin.write('2\n3\n')
    await ada.context().setOffline(false)
    await shows(ada, [...adas, 'Same spot'])
    await shows(bob, [...adas.slice(1), 'Lunch at two?', 'Same spot'])
    await ada.getByText('Also written here: “Lunch at two?”').waitFor()
    await Promise.all([says(ada, /^live$/), says(bob, /^live$/)])
    const boxes = await Promise.all(
      (await ada.locator('textarea').all()).map(it => it.boundingBox())
    )
    const covers = (a, b) => Math.abs(a.x - b.x) < a.width && Math.abs(a.y - b.y) < a.height
    for (const box of boxes) assert.equal(boxes.filter(other => covers(box, other)).length, 1)
    if (process.env.SCREENSHOT) await ada.screenshot({ path: process.env.SCREENSHOT })
    await bob.getByText('Also written here: “Lunch at one?”').click()
    await shows(ada, [...adas.slice(1), 'Lunch at two?', 'Same spot'])
  })
})

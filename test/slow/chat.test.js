import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { connect } from 'rangemesh'
import { launchChromium } from '../support/chromium.js'
import { scope, until } from '../support/edge.js'

const SERVE = fileURLToPath(new URL('../../examples/chat/serve.js', import.meta.url))
const MARKUP = '<img src=x onerror=alert(1)>'
const UNREADABLE = 'This message cannot be read.'

describe('the chat, for three users of Chromium', function () {
  this.timeout(120_000)
  const { closing, defer } = scope(after)
  const errors = []
  const links = {}
  let browser, server, lines, ada, bob, cy

  async function open(url) {
    const page = await browser.newPage({ viewport: { width: 560, height: 420 } })
    page.on('pageerror', error => errors.push(error.message))
    await page.goto(url)
    return page
  }

  const enter = (page, name) => page.getByRole('button', { name }).click()
  const shows = (page, text) => page.getByText(text).waitFor({ timeout: 60_000 })
  const messagesOn = page =>
    page
      .locator('li')
      .evaluateAll(all =>
        all.map(it => `${it.firstChild.textContent}: ${it.lastChild.textContent}`)
      )
  const hears = (page, message) => until(async () => (await messagesOn(page)).includes(message))

  async function say(page, text) {
    await page.getByLabel('Message', { exact: true }).fill(text)
    await page.getByRole('button', { name: 'Send' }).click()
  }

  async function order(command) {
    server.stdin.write(`${command}\n`)
    return (await lines.next()).value
  }

  before(async function () {
    browser = await closing(launchChromium(this))
    server = spawn(process.execPath, [SERVE], { stdio: ['pipe', 'pipe', 'inherit'] })
    const exited = once(server, 'exit')
    defer(() => server.kill() && exited)
    lines = createInterface(server.stdout)[Symbol.asyncIterator]()
    for (let line = ''; !line.startsWith('Open'); line = (await lines.next()).value) {
      const [name, url] = line.split(': ')
      if (url !== undefined) links[name] = url
    }
    ;[ada, bob, cy] = await Promise.all(Object.values(links).map(open))
  })
  afterEach(() => assert.deepEqual(errors, []))

  it('shows everyone in a room what is said there, as text', async () => {
    await say(ada, MARKUP)
    await Promise.all([bob, cy].map(page => hears(page, `ada: ${MARKUP}`)))
  })

  it('lets nobody write as another', async () => {
    const forger = await open(links.bob.replace('name=bob', 'name=ada'))
    await say(forger, 'I owe Bob ten')
    await shows(forger, /Not sent.*"bob" has no rule by which it may write/)
    await forger.close()
    await say(bob, 'Honestly')
    await hears(cy, 'bob: Honestly')
    assert.deepEqual(await messagesOn(cy), [`ada: ${MARKUP}`, 'bob: Honestly'])
  })

  it('shows a room only to those who are in it just then', async () => {
    for (const page of [ada, bob, cy]) await enter(page, 'kitchen')
    await say(ada, 'A cake for Bob?')
    await hears(cy, 'ada: A cake for Bob?')
    await shows(bob, 'You are not in this room.')
    assert.deepEqual(await messagesOn(bob), [])
    await order('remove cy kitchen')
    await shows(cy, 'You are not in this room.')
    await order('add bob kitchen')
    await hears(bob, 'ada: A cake for Bob?')
  })

  it('keeps the encrypted room from the peers, and from a member without its secret', async () => {
    for (const page of [ada, bob, cy]) await enter(page, 'private')
    await say(ada, 'The code is 4711')
    await hears(bob, 'ada: The code is 4711')
    const invite = new URLSearchParams(new URL(links.bob).hash.slice(1)).get('invite')
    const stored = (await closing(connect(invite))).space('chat', {
      keys: 'tuple',
      values: 'bytes'
    })
    const [{ value }] = await stored.scan({ prefix: ['private'] }).toArray()
    assert.ok(!Buffer.from(value).includes('4711'))
    // He cannot pass her words off as his, and his attempt spoils no other message.
    await stored.put(['private', Date.now(), 'bob'], value)
    await hears(ada, `bob: ${UNREADABLE}`)
    await hears(ada, 'ada: The code is 4711')
    await order('add cy private')
    await hears(cy, `ada: ${UNREADABLE}`)
  })

  it('takes messages offline, keeps them through a reload, and sends them later', async () => {
    for (const page of [ada, bob]) await enter(page, 'general')
    assert.equal(await order('stop'), 'The mesh is down.')
    await say(ada, 'Anyone there?')
    await hears(ada, 'ada: Anyone there?')
    await ada.reload()
    await shows(ada, 'offline, 1 to send')
    await hears(ada, 'bob: Honestly')
    await order('start')
    await hears(bob, 'ada: Anyone there?')
    await shows(ada, /^online$/)
  })
})

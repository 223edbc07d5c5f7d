import assert from 'node:assert/strict'
import { startCluster } from 'rangemesh/testing'
import { openDashboard } from '../../dist/programs/dashboard/server.js'
import { launchChromium } from '../support/chromium.js'
import { numbered, until } from '../support/edge.js'

const MARKUP = '<img src=x onerror=alert(1)>'

describe('the dashboard, in Chromium', function () {
  this.timeout(120_000)
  const complaints = []
  let cluster, client, dashboard, browser, page

  const textOf = selector => page.locator(selector).textContent()
  const cells = () => page.locator('#keys .key').allTextContents()
  const shows = (...expected) => until(async () => String(await cells()) === String(expected))

  before(async function () {
    browser = await launchChromium(this)
    cluster = await startCluster({ peers: 3 })
    await cluster.add({ name: MARKUP })
    client = await cluster.connect()
    dashboard = await openDashboard(0)
    dashboard.show(client)
    page = await browser.newPage()
    page.on('pageerror', error => complaints.push(error.message))
    page.on('console', message => {
      if (!message.text().includes('status of 503')) complaints.push(message.text())
    })
    page.on('request', request => {
      if (!request.url().startsWith(dashboard.url)) complaints.push(request.url())
    })
    await page.goto(dashboard.url)
  })
  after(() => Promise.all([browser?.close(), dashboard?.close(), cluster?.stop()]))
  afterEach(() => assert.deepEqual(complaints, []))

  it('says that slack is why a small mesh is left uneven', async () => {
    await client.load(numbered(30, 'small'))
    await page.locator('#reasons').getByText('slack lets the loads differ by 64 keys').waitFor()
    assert.match(await textOf('#figures'), /slack allows 64 keys/)
    assert.match(await textOf('#band'), /64 keys more \(slack\)/)
  })

  it('keeps its page of keys current, as keys come, change and go', async () => {
    await until(async () => (await cells()).length === 40)
    await client.put('a', 'old')
    await until(async () => (await cells())[0] === 'a')
    await page.getByRole('button', { name: 'Next' }).click()
    await until(async () => (await cells())[0] === 'small/0000019')
    await client.clear({ gte: 'small/0000020' })
    await shows('small/0000019', 'value 19')
    await page.getByRole('button', { name: 'Previous' }).click()
    await client.clear({ prefix: 'small/' })
    await shows('a', 'old')
    await client.put('a', 'new')
    await shows('a', 'new')
  })

  it('shows the ranges moving during a sorted load', async () => {
    const seen = new Set()
    async function* ascending() {
      for (let at = 0; seen.size < 3; at++) {
        yield { key: `event/${String(at).padStart(8, '0')}`, value: 'v' }
        if (at % 200 === 0)
          for (const bound of (await page.locator('#strip .bound').allTextContents()).slice(-1))
            seen.add(bound)
      }
    }
    const written = await client.load(ascending())
    await page.locator('#moves .shift').first().waitFor()
    const { peers } = await client.settled()
    await page
      .locator('#figures')
      .getByText((written + 1).toLocaleString('en'), { exact: true })
      .first()
      .waitFor()
    await page.getByText('Settled', { exact: true }).waitFor()
    assert.deepEqual(
      await page.locator('#loads .name').allTextContents(),
      peers.map(peer => peer.name)
    )
    assert.match(await page.locator('#requests .line').getAttribute('d'), /^M\d/)
  })

  it('keeps markup and escapes in keys, values and names as text, and works by keyboard', async () => {
    await client.put(`${MARKUP}\x1b[2J`, '</td><script>alert(1)</script>\u202e')
    for (let presses = 0; (await page.locator('[name=prefix]:focus').count()) === 0; presses++) {
      assert.ok(presses < 10, 'Tab reaches the prefix')
      await page.keyboard.press('Tab')
    }
    await page.keyboard.type('<img\n')
    await page.locator('#keys tr:only-child').waitFor()
    assert.deepEqual(await page.locator('#keys .key').allTextContents(), [
      `${MARKUP}\\u001b[2J`,
      '</td><script>alert(1)</script>\\u202e'
    ])
    assert.ok((await page.locator('#strip .owner b').allTextContents()).includes(MARKUP))
    assert.equal(await page.locator('main img, main script').count(), 0)
  })

  it('lists the spaces, shows tuples and a long value, and keeps a search across a reload', async () => {
    const long = `${'long '.repeat(100)}\nend`
    await client.space('readings', { keys: 'tuple' }).put(['attic', 7], long)
    await page.locator('[name=prefix]').fill('["attic"]')
    await page.getByRole('button', { name: 'readings' }).click()
    await until(async () => (await cells())[0] === '["attic",7]')
    await page.reload()
    await page.getByRole('button', { name: 'Show all' }).click()
    await page.getByRole('dialog').waitFor()
    assert.deepEqual(
      [await textOf('#whole-key'), await textOf('#whole-value')],
      ['["attic",7]', long]
    )
    await page.getByRole('button', { name: 'Close' }).click()
    await page.getByRole('button', { name: '(plain)' }).click()
  })

  it("shows each invite's use", async () => {
    await client.createInvite({ name: MARKUP, access: 'write', bytesPerHour: 5_000_000 })
    await page.reload()
    await page.locator('#invite-rows tr').waitFor()
    const shown = await page.locator('#invite-rows td').allTextContents()
    assert.deepEqual(shown, [MARKUP, 'write', 'never', '0 B', '5 MB'])
  })

  it('fits a phone', async () => {
    await page.setViewportSize({ width: 360, height: 740 })
    assert.equal(await page.evaluate('document.documentElement.scrollWidth'), 360)
  })

  it('marks a killed peer as down, and says so in words', async () => {
    await cluster.peers[1].kill()
    await page.getByText('1 peer down', { exact: true }).waitFor()
    assert.equal(await page.locator('#loads .down .name').textContent(), cluster.peers[1].name)
    await page.locator('#reasons').getByText(cluster.peers[1].name).first().waitFor()
    assert.equal(await page.locator('body').getAttribute('data-mood'), 'bad')
  })

  it('says that the mesh has healed once the copies are rebuilt', async () => {
    await client.configure({ graceMs: 0 })
    await client.settled()
    await page.getByText('Healed, with 1 peer down', { exact: true }).waitFor()
    assert.equal(await page.locator('body').getAttribute('data-mood'), 'good')
    assert.match(await textOf('#reasons'), /Each key is on 3 peers\..*start it again, or forget it/)
  })

  it('gives no count for keys whose holders are all down', async () => {
    const state = await (await fetch(`${dashboard.url}/api/state`)).json()
    for (const peer of state.report.status.peers) peer.state = 'down'
    await page.route('**/api/state', route => route.fulfill({ json: state }))
    await page.locator('#figures').getByText('some are out of reach').waitFor()
    const counts = await page.locator('#strip .owner span').allTextContents()
    await page.unrouteAll({ behavior: 'wait' })
    assert.deepEqual(new Set(counts), new Set(['?']))
  })

  it('shows no old rows while a search waits, and no error once the outage is over', async () => {
    const running = cluster.peers.filter(peer => peer.running)
    await client.configure({ graceMs: 60_000 })
    await Promise.all(running.map(peer => peer.kill()))
    // More searches than a browser has connections: each must end the one before it.
    for (const prefix of [...'bcdefghij', 'a']) {
      await page.locator('[name=prefix]').fill(prefix)
      await page.keyboard.press('Enter')
    }
    assert.deepEqual([await cells(), await textOf('#outcome')], [[], 'Searching…'])
    await page.getByText('No answer', { exact: true }).waitFor()
    assert.doesNotMatch(await textOf('#reasons'), /serves this page/)
    await until(async () => (await textOf('#outcome')) !== 'Searching…')
    assert.doesNotMatch(await textOf('#outcome'), /^Page|No keys|Too many|serves this page/)

    await Promise.all(running.map(peer => peer.restart()))
    await shows('a', 'new')
    assert.equal(await textOf('#outcome'), 'Page 1')
  })

  it('keeps the title of a tab in the background true', async () => {
    await until(async () => (await page.title()).startsWith('Healed'))
    await page.evaluate("Object.defineProperty(document, 'hidden', { value: true })")
    await cluster.peers[1].restart()
    await until(async () => (await page.title()) === 'Settled · rangemesh')
  })
})

import assert from 'node:assert/strict'
import { startCluster } from 'rangemesh/testing'
import { openDashboard } from '../../dist/programs/dashboard/server.js'
import { launchChromium } from '../support/chromium.js'

const MARKUP = '<img src=x onerror=alert(1)>'

describe('the dashboard, in Chromium', function () {
  this.timeout(120_000)
  const complaints = []
  let cluster, client, dashboard, browser, page

  before(async function () {
    browser = await launchChromium(this)
    cluster = await startCluster({ peers: 3 })
    await cluster.add({ name: MARKUP })
    client = await cluster.connect()
    dashboard = await openDashboard(0)
    dashboard.show(client)
    page = await browser.newPage()
    page.on('pageerror', error => complaints.push(error.message))
    page.on('console', message => complaints.push(message.text()))
    page.on('request', request => {
      if (!request.url().startsWith(dashboard.url)) complaints.push(request.url())
    })
    await page.goto(dashboard.url)
  })
  after(() => Promise.all([browser?.close(), dashboard?.close(), cluster?.stop()]))
  afterEach(() => assert.deepEqual(complaints, []))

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
      .getByText(written.toLocaleString('en'), { exact: true })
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

  it('fits a phone', async () => {
    await page.setViewportSize({ width: 360, height: 740 })
    assert.equal(await page.evaluate('document.documentElement.scrollWidth'), 360)
  })

  it('marks a killed peer as down, and says so in words', async () => {
    await cluster.peers[1].kill()
    await page.getByText('1 peer down', { exact: true }).waitFor()
    assert.equal(await page.locator('#loads .down .name').textContent(), cluster.peers[1].name)
    await page.locator('#reasons').getByText(cluster.peers[1].name).first().waitFor()
  })
})

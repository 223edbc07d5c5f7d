import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { build } from 'esbuild'
import { blobs } from 'rangemesh/blobs'
import { launchChromium } from '../support/chromium.js'
import { sharedMesh } from '../support/shared-mesh.js'

const PAGE = `
import { blobs } from 'rangemesh/blobs'
import { connect } from 'rangemesh/client'

globalThis.roundTrip = async invite => {
  const db = await connect(invite)
  const files = blobs(db, 'files')
  const bytes = Uint8Array.from({ length: 1_500_000 }, (_, i) => i % 251)
  const info = await files.put('k', new File([bytes], 'a.png', { type: 'image/png' }))
  const back = await new Response((await files.get('k')).stream()).arrayBuffer()
  await db.close()
  return { info, size: back.byteLength }
}`

describe('blobs in a browser', () => {
  const mesh = sharedMesh(1, { listen: '/ip4/127.0.0.1/tcp/0/ws' })

  it('go up from a File and come down as a stream', async function () {
    const browser = await launchChromium(this)
    const server = createServer((_, response) => response.end()).listen(0, '127.0.0.1')
    try {
      await once(server, 'listening')
      const stdin = { contents: PAGE, resolveDir: process.cwd() }
      const { outputFiles } = await build({ stdin, bundle: true, write: false })
      const page = await browser.newPage()
      await page.goto(`http://127.0.0.1:${server.address().port}/`)
      await page.addScriptTag({ content: outputFiles[0].text })
      const { info, size } = await page.evaluate(
        invite => globalThis.roundTrip(invite),
        mesh.invite
      )
      const bytes = await (await blobs(mesh.client, 'files').get('k')).bytes()
      assert.ok(bytes.every((byte, i) => byte === i % 251))
      const sha256 = createHash('sha256').update(bytes).digest('hex')
      assert.deepEqual(info, { key: 'k', size: 1_500_000, type: 'image/png', sha256 })
      assert.equal(size, info.size)
    } finally {
      await browser.close()
      server.close()
    }
  })
})

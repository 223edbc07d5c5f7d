import assert from 'node:assert/strict'
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import fc from 'fast-check'
import * as browserLatin1 from '../../dist/model/keys/latin1.browser.js'
import * as latin1 from '../../dist/model/keys/latin1.js'
import * as browser from '../../dist/platform/system.browser.js'
import * as node from '../../dist/platform/system.js'

describe('what a client needs of a browser', () => {
  function assertSame(name, ...args) {
    const plain = result => (typeof result === 'object' ? [...result] : result)
    assert.deepEqual(plain(browser[name](...args)), plain(node[name](...args)), name)
  }

  it('is all there, and gives what Node gives', () => {
    assert.deepEqual(Object.keys(browser), Object.keys(node))
    fc.assert(
      fc.property(fc.uint8Array(), fc.uint8Array(), fc.string({ unit: 'binary' }), (a, b, text) => {
        for (const form of ['hex', 'base64url', 'latin1', 'utf8']) assertSame('textOf', a, form)
        for (const form of ['base64url', 'latin1'])
          assertSame('bytesOf', node.textOf(a, form), form)
        assertSame('bytesOf', text, 'utf8')
        assertSame('utf8Length', text)
        assertSame('concat', [a, b])
        assertSame('sha256', a)
        assertSame('hmacSha256', a, b)
        for (const other of [b, a.slice(), a.toReversed()]) assertSame('sameBytes', a, other)
      })
    )
  })

  it('has the same byte strings, of any part of a buffer', () => {
    fc.assert(
      fc.property(fc.uint8Array({ maxLength: 20_000, size: 'max' }), fc.nat(3), (whole, from) => {
        const array = whole.subarray(from)
        const bytes = latin1.fromArray(array)
        assert.equal(browserLatin1.fromArray(array), bytes)
        for (const { toArray } of [latin1, browserLatin1]) assert.deepEqual(toArray(bytes), array)
      })
    )
  })

  it('has more random bytes than a browser gives at once', () => {
    assert.ok(browser.randomBytes(70_000).subarray(-64).some(Boolean))
  })

  it('bundles with no configuration and nothing of Node, in at most 220 kB gzipped', async () => {
    const bundle = (...entries) =>
      build({
        stdin: {
          contents: entries.map(entry => `export * from 'rangemesh/${entry}'`).join('\n'),
          resolveDir: fileURLToPath(new URL('.', import.meta.url))
        },
        bundle: true,
        minify: true,
        format: 'esm',
        write: false
      })
    assert.deepEqual((await bundle('client', 'facts', 'tables')).warnings, [])
    const bytes = gzipSync((await bundle('client')).outputFiles[0].contents).length
    assert.ok(bytes <= 220_000, `${bytes} bytes`)
  })
})

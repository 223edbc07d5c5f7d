import assert from 'node:assert/strict'
import { typedFiles } from '../../support/files.js'

describe('the encoding of a file', () => {
  const { read, refuses } = typedFiles()
  const bytes = text => Buffer.from(text, 'latin1')
  const WORDS = [
    ['windows-1250', 'Dvo\xf8\xe1k', 'Dvořák'],
    ['windows-1254', '\xdei\xfeli', 'Şişli'],
    ['windows-1252', 'Z\xfcrich', 'Zürich'],
    ['windows-1252', '\x80 \x93c\x9cur\x94', '€ “cœur”'],
    ['windows-1251', '\xd3\xf4\xe0', 'Уфа'],
    ['shift_jis', '\x95\x5c', '表'],
    ['macintosh', 'Z\x9frich', 'Zürich']
  ]

  it('is never guessed: the error has the line, the flag and its likely values', async () => {
    for (const [encoding, written] of WORDS) {
      const message = new RegExp(`^Line 2: the file is not UTF-8.*--encoding.*${encoding}`)
      await refuses(bytes(`id,name\n1,${written}\n`), message)
      await refuses(bytes(`{"id":0}\n{"name":"${written}"}\n`), message)
    }
    const unmarked = Buffer.from('id,name\n1,Zürich\n', 'utf16le')
    await refuses(unmarked, /^Line 1: the file is not UTF-8.*--encoding.*utf-16le/)
    assert.equal((await read(unmarked, { encoding: 'utf-16le' })).rows[0].name, 'Zürich')
  })

  it('is what --encoding names, unless a byte-order mark says otherwise', async () => {
    for (const [encoding, written, name] of WORDS) {
      const { rows, notes } = await read(bytes(`id,name\n1,${written}\n`), { encoding })
      assert.deepEqual([rows, notes], [[{ id: 1, name }], ''])
    }
    const { rows } = await read('\ufeffid,name\n1,Şişli\n', { encoding: 'windows-1252' })
    assert.deepEqual(rows, [{ id: 1, name: 'Şişli' }])
  })

  it('is strict, with the line of the first bad byte wherever that is', async () => {
    for (const lineEnd of ['\n', '\r\n', '\r']) {
      const good = Buffer.from(`id,name${lineEnd}` + `1,€\ufffd€${lineEnd}`.repeat(12_000))
      await refuses(Buffer.concat([good, bytes('2,Z\xfcrich')]), /^Line 12002: .*after "2,Z"/)
    }
    await refuses(bytes('id,name\n1,caf\xc3'), /^Line 2: the file is not UTF-8/)
    await refuses(bytes('id,name\n1,\x95\n'), /^Line 2: .*not SHIFT_JIS/, { encoding: 'sjis' })
    await refuses(Buffer.from('\ufeffid\n1\n\ud800x', 'utf16le'), /^Line 3: .*not UTF-16LE.*mend/)
    await refuses(bytes('\xff\xfe\0\0a\0\0\0'), /is UTF-32/)
  })
})

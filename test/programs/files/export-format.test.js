import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { PLAIN_PREFIX, prefixOf } from '../../../dist/model/keys/spaces.js'
import { readExport, writeExport } from '../../../dist/programs/files/export/format.js'

const stored = (space, key, value) => ({
  key: Buffer.concat([
    Buffer.from(space === undefined ? PLAIN_PREFIX : prefixOf(space), 'latin1'),
    Buffer.from(key)
  ]),
  value: Buffer.from(value)
})

async function written(entries, hasTtls) {
  let text = ''
  for await (const chunk of writeExport(entries, () => {}, hasTtls)) text += chunk
  return Buffer.from(text)
}

async function read(...chunks) {
  const entries = []
  for await (const entry of readExport(chunks)) entries.push(entry)
  return entries
}

describe('the export format', () => {
  const entries = [stored(undefined, 'Tromsø', ''), stored('blobs', [0xff, 0], [0x80])]

  it('is as the docs describe it', async () => {
    const body =
      '{"format":"rangemesh-export","version":1}\n{"key":"Tromsø","value":""}\n{"space":"blobs","key":{"base64":"/wA="},"value":{"base64":"gA=="}}\n'
    const file = `${body}{"entries":2,"sha256":"${createHash('sha256').update(body).digest('hex')}"}\n`
    assert.equal((await written(entries)).toString(), file)
    assert.deepEqual(await read(Buffer.from(file)), entries)
  })

  it('has format 2 for keys that expire, and takes no ttl in format 1', async () => {
    const timed = [entries[0], { ...entries[1], ttl: 1500 }]
    const file = await written(timed, true)
    assert.match(file.toString(), /^.*"version":2}\n.*""}\n.*"ttl":1500}\n/)
    assert.deepEqual(await read(file), timed)
    const relabelled = file.toString().replace('"version":2', '"version":1')
    await assert.rejects(read(Buffer.from(relabelled)), /line 3 is not an entry/)
  })

  it('carries any bytes in any space', async () => {
    const bytes = fc.oneof(
      fc.uint8Array(),
      fc.string({ unit: 'binary' }),
      fc.constant('\ufeffmark')
    )
    const entry = fc
      .tuple(
        fc.option(fc.string({ unit: 'grapheme', minLength: 1, maxLength: 5 }), { nil: undefined }),
        bytes,
        bytes
      )
      .map(parts => stored(...parts))
    await fc.assert(
      fc.asyncProperty(fc.array(entry), fc.nat(200), async (all, cut) => {
        const file = await written(all)
        assert.deepEqual(await read(file.subarray(0, cut), file.subarray(cut)), all)
      })
    )
  })

  it('is refused when cut anywhere, changed in any byte, or added to', async () => {
    const file = await written(entries)
    for (let at = 0; at < file.length - 1; at++) {
      await assert.rejects(read(file.subarray(0, at)), { name: 'RangemeshError' }, `cut at ${at}`)
      await assert.rejects(
        read(file.map((byte, index) => (index === at ? byte ^ 1 : byte))),
        { name: 'RangemeshError' },
        `changed at ${at}`
      )
    }
    await assert.rejects(read(file, file), /something follows its end/)
  })

  it('is read as editors and Windows save it', async () => {
    const text = (await written(entries)).toString()
    const saved = [
      '\ufeff' + text.replaceAll('\n', '\r\n'),
      text.trimEnd(),
      text.replaceAll('\n', ' \n\n')
    ]
    for (const file of saved) assert.deepEqual(await read(Buffer.from(file)), entries)
    await assert.rejects(read(Buffer.from('\ufeff' + text, 'utf16le')), /Save it as UTF-8/)
  })

  it('tells a newer format and a foreign file from a damaged one', async () => {
    await assert.rejects(read(Buffer.from('{"format":"rangemesh-export","version":4}\n')), {
      code: 'INCOMPATIBLE'
    })
    await assert.rejects(read(Buffer.from('a,b\n1,2\n')), /use rangemesh import/)
  })
})

import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { mock } from 'node:test'
import { save } from '../../../dist/programs/files/save.js'
import { workspace } from '../../support/command-line.js'

describe('saving an export', () => {
  const path = workspace()
  const contents = () => readFileSync(path('backup'), 'utf8')
  beforeEach(() => writeFileSync(path('backup'), 'old'))
  afterEach(() => mock.restoreAll())

  async function failDirectorySyncs(code) {
    const file = await open(path('backup'))
    await file.close()
    const { sync } = file
    mock.method(Object.getPrototypeOf(file), 'sync', async function () {
      if ((await this.stat()).isDirectory()) throw Object.assign(new Error(code), { code })
      return sync.call(this)
    })
  }

  it('succeeds on a file system that syncs no directories', async () => {
    await failDirectorySyncs('EINVAL')
    await save(path('backup'), ['new'])
    assert.equal(contents(), 'new')
  })

  it('keeps the old file if the sync of its directory fails', async () => {
    await failDirectorySyncs('EIO')
    await assert.rejects(save(path('backup'), ['new']), /left as it was.*EIO/)
    assert.equal(contents(), 'old')
  })

  it('adds to a file that is named by its descriptor', async () => {
    const log = await open(path('backup'), 'a')
    await save(`/dev/fd/${log.fd}`, ['new']).finally(() => log.close())
    assert.equal(contents(), 'oldnew')
  })
})

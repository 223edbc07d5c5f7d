import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { connect, createPeer } from 'rangemesh'
import { blobs } from 'rangemesh/blobs'
import { facts } from 'rangemesh/facts'
import { factsCommand } from '../layers/facts/command.js'
import { run, workspace } from '../support/command-line.js'
import { sharedMesh } from '../support/shared-mesh.js'

describe('the commands for blobs and constraints', () => {
  const mesh = sharedMesh(1)
  const path = workspace()
  const bytes = randomBytes(1_200_000)
  async function ok(args, options) {
    const { status, stdout, stderr } = await run(args, { invite: mesh.invite, ...options })
    assert.equal(status, 0, stderr)
    return stdout
  }

  it('put, list, get and delete files, and work in pipes', async () => {
    writeFileSync(path('lamp.JPG'), bytes)
    const info = JSON.parse(await ok(['blob', 'put', 'photos', 'a', path('lamp.JPG'), '--json']))
    assert.deepEqual(info, await blobs(mesh.client, 'photos').stat('a'))
    await ok(['blob', 'put', 'photos', 'b'], { input: 'from a pipe' })
    const listed = 'a\t1200000\timage/jpeg\nb\t11\tapplication/octet-stream\n'
    assert.equal(await ok(['blob', 'list', 'photos']), listed)
    await ok(['blob', 'get', 'photos', 'a', path('copy')])
    assert.ok(bytes.equals(readFileSync(path('copy'))))
    assert.equal(await ok(['blob', 'get', 'photos', 'b', '--start', '7']), 'pipe')
    await ok(['blob', 'delete', 'photos', 'b'])
    assert.equal((await run(['blob', 'get', 'photos', 'b'], { invite: mesh.invite })).status, 1)
  })

  it('add, list and remove a constraint, and say which row breaks it', async () => {
    const command = (args, input) => factsCommand(mesh.invite, [...args, '--db', 'parts'], input)
    await command(['constrain', 'sku', '--unique', '--required-for', 'PART'])
    assert.deepEqual((await command(['constraints'])).lines, ['sku\tunique, requiredFor PART'])
    const load = () => command(['import', '-', '--category', 'PART'], 'sku,n\na,1\na,2\n')
    const { status, stderr } = await load()
    assert.match(stderr, /Line 3: .*"sku" \(unique\).*"a".*CONSTRAINT/)
    assert.equal(status, 2)
    await command(['unconstrain', 'sku'])
    assert.equal((await load()).status, 0)
  })

  it('find blobs and constraints again after an export and a restore', async () => {
    const secret = randomBytes(32)
    await blobs(mesh.client, 'fotós', { secret }).put('k', bytes)
    const x = await facts(mesh.client, 'shop').write(tx => {
      const item = tx.create('ITEM')
      tx.constrain('PHOTO', { single: true })
      tx.add(item, 'PHOTO', new Blob([bytes]))
      return item
    })
    await ok(['export', path('all')])
    const peer = await createPeer()
    const db = await connect(peer.invite)
    try {
      await ok(['restore', path('all')], { invite: peer.invite })
      assert.ok(bytes.equals(await (await blobs(db, 'fotós', { secret }).get('k')).bytes()))
      assert.ok(bytes.equals(await (await facts(db, 'shop').read(x)).PHOTO.bytes()))
      const second = facts(db, 'shop').write(tx => tx.add(x, 'PHOTO', 'another'))
      await assert.rejects(second, { code: 'CONSTRAINT' })
    } finally {
      await db.close()
      await peer.close()
    }
  })
})

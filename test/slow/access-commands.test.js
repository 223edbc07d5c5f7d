import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createPeer } from 'rangemesh'
import { run } from '../support/command-line.js'
import { scope } from '../support/edge.js'

describe('the commands for invites', () => {
  const { closing, dir } = scope()

  it('make, list and revoke limited ones, and change the secret', async () => {
    const path = dir()
    const peer = await closing(createPeer({ dir: path, name: 'solo' }))
    await peer.put('dish', 'soup')
    const asOwner = (...args) => run([...args, '--dir', path])
    const limited = ['--name', 'kiosk', '--access', 'read', '--space', '', '--expires', '2d']
    const invite = (await asOwner('invite', ...limited)).stdout
    assert.equal((await run(['get', 'dish'], { invite })).stdout, 'soup\n')
    assert.match((await run(['put', 'dish', 'x'], { invite })).stderr, /may only read.*FORBIDDEN/)
    assert.match((await asOwner('invites')).stdout, /^kiosk\tread\tthe plain space\tuntil 2/)
    const half = await asOwner('invite', '--space', 'menu')
    assert.deepEqual([half.status, half.stdout], [2, ''])
    assert.equal((await asOwner('revoke', 'kiosk')).status, 0)
    assert.match((await run(['get', 'dish'], { invite })).stderr, /UNAUTHORIZED/)
    await peer.createInvite({ name: 'backup', access: 'read' })
    const { stdout, stderr } = await asOwner('rotate')
    assert.match(stderr, /It went to: solo\.\n.*have ended too.*: backup\./)
    assert.equal((await run(['get', 'dish'], { invite: stdout })).stdout, 'soup\n')
  })

  it('take rules from a file, change them, and list them with what was written', async () => {
    const peer = await closing(createPeer())
    const file = join(dir(), 'rules.json')
    const asOwner = (...args) => run(args, { invite: peer.invite })
    const give = (rules, ...flags) => {
      writeFileSync(file, `\ufeff${JSON.stringify(rules)}\r\n`)
      return asOwner('invite', '--name', 'ada', '--rules', file, ...flags)
    }
    const own = { space: null, prefix: 'ada/', access: 'write' }
    const log = { space: 'log', prefix: [{ bigint: '7' }, null], access: 'read' }
    const malformed = await give([own, { ...log, prefix: [2 ** 53] }])
    assert.equal(malformed.status, 2)
    assert.match(malformed.stderr, /rules\[1\]\.prefix\[0\]: The number is too long/)
    const invite = (await give([log], '--bytes-per-hour', '1kB')).stdout
    assert.equal((await give([own, log], '--update')).stdout, 'The invite ada is changed.\n')
    assert.equal((await run(['put', 'ada/1', 'hello'], { invite })).status, 0)
    assert.deepEqual(JSON.parse((await asOwner('invites', '--json')).stdout).rules, [own, log])
    assert.match((await asOwner('invites')).stdout, /write the plain space "ada\/"….*\t10 B of 1/)
  })

  it('leave out of a status the figures that an invite hides, and keep true zeros', async () => {
    const peer = await closing(createPeer({ name: 'solo' }))
    const wide = await peer.createInvite({ name: 'backup', access: 'read' })
    const narrow = await peer.createInvite({ name: 'kiosk', access: 'read', spaces: ['menu'] })
    const status = async (invite, ...flags) => (await run(['status', ...flags], { invite })).stdout
    assert.match(await status(wide), /^1 peer, 0 keys, 0 B/)
    await peer.space('menu').put('dish', 'soup')
    const text = await status(narrow, '--wait')
    assert.match(
      text,
      /^1 peer, only 1 of 3 copies, settled\n.*solo +up.*Counts and sizes are hidden/s
    )
    assert.doesNotMatch(text.replace(/Version \S+/, ''), /0/)
    assert.equal(JSON.parse(await status(narrow, '--json')).peers[0].keys, 0)
  })
})

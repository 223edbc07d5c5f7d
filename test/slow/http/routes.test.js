import assert from 'node:assert/strict'
import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { connect as dial, createServer } from 'node:net'
import { text } from 'node:stream/consumers'
import fc from 'fast-check'
import { connect } from 'rangemesh'
import { blobs } from 'rangemesh/blobs'
import { formatInvite, newCredentials, parseInvite } from '../../../dist/platform/net/invite.js'
import { inviteFromDir } from '../../../dist/programs/cli/mesh.js'
import { OPENED_AT_ONCE } from '../../../dist/programs/http/limits.js'
import { textOf } from '../../compatibility/surface.js'
import { workspace } from '../../support/command-line.js'
import { callerOf, launchDoor, whole } from '../../support/door.js'

const MiB = 2 ** 20
const ORIGIN = 'https://app.example'
const escaped = bytes => Buffer.from(bytes).toString('hex').replace(/../g, '%$&')
const failure = ({ status, json }) => `${status} ${json.code}`

describe('the HTTP door', () => {
  const path = workspace()
  let url, invite, call, db, tooSlow

  const guest = async (name, options) =>
    callerOf(url, await db.createInvite({ name, access: 'write', ...options }))

  before(async () => {
    const flags = ['--dir', path('peer'), '--create', '--http-origin', ORIGIN]
    url = (await launchDoor(['start', ...flags])).http
    invite = await inviteFromDir(path('peer'))
    call = callerOf(url, invite)
    db = await connect(invite)
    // These take ten seconds to be refused, so they wait while the other tests run.
    const body = call.begin('PUT', '/v1/keys/slow', { 'content-length': 10 })
    body.sent.write('half')
    const head = dial(new URL(url).port, '127.0.0.1')
    head.write('GET /healthz HTTP/1.1\r\n')
    tooSlow = { body: whole(body.answered), head: text(head) }
  })
  after(() => db?.close())

  describe('for one key', () => {
    it('writes, reads and deletes what the library does', async () => {
      assert.equal((await call('PUT', '/v1/keys/city/Malm%C3%B6?space=s', 'tre')).status, 204)
      assert.equal(await db.space('s').get('city/Malmö'), 'tre')
      assert.equal(failure(await call('GET', '/v1/keys/city/Malm%C3%B6')), '404 NOT_FOUND')
      await db.space('s').put('city/Malmö', 'fyra')
      assert.equal((await call('GET', '/v1/keys/city/Malm%C3%B6?space=s')).text, 'fyra')
      const head = await call('HEAD', '/v1/keys/city/Malm%C3%B6?space=s')
      assert.deepEqual([head.headers['content-length'], head.text], ['4', ''])
      assert.equal((await call('DELETE', '/v1/keys/city/Malm%C3%B6?space=s')).status, 204)
      assert.equal(await db.space('s').count(), 0)
    })

    it('takes a path as it was sent', async () => {
      const keys = ['', '.', '..', '../status', '/', 'a/', 'a/../b', 'a//b', 'a+b', 'a\\b']
      for (const key of keys) await call('PUT', `/v1/keys/${key}?space=paths`, `at ${key}`)
      await call('PUT', '/v1/keys/%252F%20%3F?space=paths', 'at %2F ?')
      assert.equal((await call('GET', '/v1/keys/%2e%2E?space=paths')).text, 'at ..')
      assert.deepEqual(
        await db.space('paths').scan().toArray(),
        [...keys, '%2F ?'].sort().map(key => ({ key, value: `at ${key}` }))
      )
      assert.equal(failure(await call('GET', '/v1/keys/100%')), '400 INVALID_ARGUMENT')
    })

    it('keeps any bytes, and lists them in a form that a batch takes', async () => {
      const space = db.space('bytes', { keys: 'bytes', values: 'bytes' })
      const examples = [[new Uint8Array(4096).fill(255), new Uint8Array()]]
      const roundTrip = async (key, value) => {
        await call('PUT', `/v1/keys/${escaped(key)}?space=bytes`, Buffer.from(value))
        assert.deepEqual(await space.get(key), value)
        const { bytes } = await call('GET', `/v1/keys/${escaped(key)}?space=bytes`)
        assert.deepEqual(bytes, Buffer.from(value))
        for (const query of ['space=bytes', 'space=bytes&keys=base64&values=base64']) {
          const { entries } = (await call('GET', `/v1/keys?${query}`)).json
          assert.equal(entries.length, 1)
          const writes = [{ type: 'put', ...entries[0] }]
          const batch = await call('POST', `/v1/batch?${query}`, { checks: entries, writes })
          assert.equal(batch.status, 204)
        }
        assert.deepEqual(await space.scan().toArray(), [{ key, value }])
        await space.delete(key)
      }
      const property = fc.asyncProperty(fc.uint8Array(), fc.uint8Array(), roundTrip)
      await fc.assert(property, { numRuns: 20, examples })
    })

    it('spells tuples, and base64', async () => {
      const readings = db.space('readings', { keys: 'tuple', values: 'bytes' })
      const query = 'space=readings&keys=tuple&values=base64'
      await call('PUT', `/v1/keys/${escaped('["attic",{"bigint":"7"}]')}?${query}`, '/wA=')
      assert.deepEqual(await readings.get(['attic', 7n]), Uint8Array.of(255, 0))
      const { json } = await call('GET', `/v1/keys?${query}&prefix=${escaped('["attic"]')}`)
      assert.deepEqual(json.entries, [{ key: ['attic', { bigint: '7' }], value: '/wA=' }])
      const largest = randomBytes(MiB).toString('base64')
      await call('PUT', `/v1/keys/[]?${query}`, largest)
      assert.equal((await call('GET', `/v1/keys/[]?${query}`)).text, largest)
      const rounded = await call('POST', `/v1/increment?${query}`, '{"key":[9007199254740993]}')
      assert.match(rounded.json.message, /too long to be exact/)
    })

    it('lets one of many writers with the same condition through', async () => {
      const race = async headers => {
        const put = (_, i) => call('PUT', '/v1/keys/race', `${Object.keys(headers)} ${i}`, headers)
        const answers = await Promise.all(Array.from({ length: 10 }, put))
        assert.deepEqual(answers.map(({ status }) => status).sort(), [204, ...Array(9).fill(412)])
        return answers.find(({ status }) => status === 204).headers.etag
      }
      const first = await race({ 'if-none-match': '*' })
      const second = await race({ 'if-match': first })
      const statusOf = async (method, headers) =>
        (await call(method, '/v1/keys/race', undefined, headers)).status
      assert.equal(await statusOf('GET', { 'if-none-match': `${first}, W/${second}` }), 304)
      assert.equal(await statusOf('GET', { 'if-none-match': first }), 200)
      assert.equal(await statusOf('DELETE', { 'if-match': first }), 412)
      assert.equal(await statusOf('DELETE', { 'if-match': second }), 204)
      assert.equal(await statusOf('PUT', { 'if-match': '*' }), 412)
    })

    it('lets it expire', async () => {
      const watch = await db.watch({ prefix: 'brief/' })
      await call('PUT', '/v1/keys/brief/put?ttl=100', '')
      await call('PUT', '/v1/keys/brief/new?ttl=100', '', { 'if-none-match': '*' })
      await call('POST', '/v1/increment', { key: 'brief/sum', ttl: 100 })
      const writes = [{ type: 'put', key: 'brief/batch', value: '', ttl: 100 }]
      await call('POST', '/v1/batch', { writes })
      let gone = 0
      for await (const { type } of watch) if (type === 'delete' && ++gone === 4) break
      assert.equal(await db.count({ prefix: 'brief/' }), 0)
    })
  })

  describe('for many keys', () => {
    async function pages(query) {
      const all = []
      for (let next; next !== null;) {
        const { json } = await call('GET', `/v1/keys?${query}${next ? `&after=${next}` : ''}`)
        all.push(json.entries.map(({ key }) => key))
        next = json.next
      }
      return all
    }

    it('lists in pages, either way', async () => {
      await db.space('pages').load(['', 'a', 'b b', 'c'].map(key => ({ key, value: '' })))
      assert.deepEqual(await pages('space=pages&limit=1'), [[''], ['a'], ['b b'], ['c']])
      assert.deepEqual(await pages('space=pages&limit=2&reverse=true&lt=c'), [['b b', 'a'], ['']])
      assert.deepEqual(await pages('space=pages&prefix=b+'), [['b b']])
    })

    it('ends a page of large values early', async () => {
      await db.space('large').load([...'abcde'].map(key => ({ key, value: 'x'.repeat(MiB) })))
      assert.deepEqual(await pages('space=large'), [[...'abcd'], ['e']])
    })

    it('writes a batch only if all its checks hold', async () => {
      const space = db.space('batch')
      await space.put('a', '1')
      const absent = Array.from({ length: 40 }, (_, i) => ({ key: `no ${i}`, value: null }))
      const writes = [
        { type: 'delete', key: 'a' },
        { type: 'put', key: 'b', value: '2' }
      ]
      const batch = value =>
        call('POST', '/v1/batch?space=batch', { checks: [...absent, { key: 'a', value }], writes })
      for (const wrong of [null, '']) assert.match((await batch(wrong)).json.message, /checks\[40]/)
      assert.deepEqual(await space.scan().toArray(), [{ key: 'a', value: '1' }])
      assert.equal((await batch('1')).status, 204)
      assert.deepEqual(await space.scan().toArray(), [{ key: 'b', value: '2' }])
    })

    it('watches from now on, or from the keys that are there', async () => {
      await db.put('w/old', '1')
      const [plain, initial] = [
        await call.watch('prefix=w/'),
        await call.watch('prefix=w/&initial=true')
      ]
      assert.deepEqual((await initial.next()).data, { type: 'put', key: 'w/old', value: '1' })
      for (const watch of [plain, initial])
        assert.deepEqual((await watch.next()).data, { type: 'ready' })
      await db.put('w/\n\ndata: x', '\r\n')
      await db.delete('w/old')
      for (const watch of [plain, initial]) {
        assert.deepEqual((await watch.next()).data, {
          type: 'put',
          key: 'w/\n\ndata: x',
          value: '\r\n'
        })
        assert.deepEqual((await watch.next()).data, { type: 'delete', key: 'w/old' })
        watch.close()
      }
    })
  })

  describe('for blobs', () => {
    const bytes = randomBytes(3 * MiB + 5)
    const at = '/v1/blobs/photos/item/7'

    it('streams one in and out, whole or in part', async () => {
      const headers = { 'content-type': 'image/jpeg', 'transfer-encoding': 'chunked' }
      const sha256 = createHash('sha256').update(bytes).digest('hex')
      const info = { key: 'item/7', size: bytes.length, type: 'image/jpeg', sha256 }
      assert.deepEqual((await call('PUT', at, bytes, headers)).json, info)
      assert.deepEqual(await blobs(db, 'photos').stat('item/7'), info)
      assert.deepEqual((await call('GET', '/v1/blobs/photos?prefix=item/')).json.entries, [info])
      const get = async headers => {
        const answer = await call('GET', at, undefined, headers)
        return [answer.status, answer.headers['content-range'], answer.bytes]
      }
      const part = [206, `bytes 5-${MiB}/${bytes.length}`, bytes.subarray(5, MiB + 1)]
      assert.deepEqual(await get({}), [200, undefined, bytes])
      assert.deepEqual(await get({ range: `bytes=5-${MiB}`, 'if-range': `"${sha256}"` }), part)
      assert.deepEqual((await get({ range: 'bytes=-3' }))[2], bytes.subarray(-3))
      assert.deepEqual((await get({ range: 'bytes=-99999999' }))[2], bytes)
      assert.equal((await get({ range: 'bytes=5-9', 'if-range': '"older"' }))[0], 200)
      assert.equal((await get({ range: `bytes=${bytes.length}-` }))[0], 416)
      assert.equal((await call('PUT', at, 'x', { 'if-none-match': '*' })).status, 400)
      assert.equal((await call('DELETE', at)).status, 204)
      assert.equal(failure(await call('GET', at)), '404 NOT_FOUND')
    })

    it('keeps the old one if an upload is cut short', async () => {
      await call('PUT', at, 'old')
      const { sent, answered } = call.begin('PUT', at, { 'transfer-encoding': 'chunked' })
      sent.write(bytes, () => sent.socket.end())
      await Promise.allSettled([answered])
      assert.equal((await call('GET', at)).text, 'old')
    })
  })

  describe('and rights', () => {
    it('asks for an invite of its own mesh, on all routes but two', async () => {
      const { paths } = (await callerOf(url)('GET', '/v1/openapi.json')).json
      const open = []
      for (const [route, methods] of Object.entries(paths)) {
        for (const method of Object.keys(methods)) {
          const { status, headers } = await callerOf(url)(method, route.replace(/[{}]/g, ''))
          if (status === 401) assert.match(headers['www-authenticate'], /^Bearer/)
          else open.push(route)
        }
      }
      assert.deepEqual(open, ['/v1/openapi.json', '/healthz'])
      const ask = async text => failure(await callerOf(url, text)('GET', '/v1/status'))
      const changed = change => formatInvite({ ...parseInvite(invite), ...change })
      assert.equal(await ask(invite.slice(0, -1)), '401 UNAUTHORIZED')
      assert.equal(await ask(changed({ secret: randomBytes(32) })), '401 UNAUTHORIZED')
      assert.equal(await ask(changed(newCredentials())), '401 WRONG_MESH')
    })

    it('does not let a request pass on the invite of the one before it', async () => {
      const socket = dial(new URL(url).port, '127.0.0.1')
      const head = line => `GET /v1/status HTTP/1.1\r\nHost: door\r\n${line}\r\n\r\n`
      socket.write(head(`Authorization: Bearer ${invite}`) + head('Connection: close'))
      assert.deepEqual((await text(socket)).match(/(?<=^HTTP\/1.1 )\d+/gm), ['200', '401'])
    })

    it('never dials the addresses in an invite', async () => {
      let dials = 0
      const decoy = createServer(socket => socket.destroy(void dials++))
      await once(decoy.listen(0, '127.0.0.1'), 'listening')
      const parsed = parseInvite(await db.createInvite({ name: 'moved', access: 'read' }))
      const addresses = [`/ip4/127.0.0.1/tcp/${decoy.address().port}`]
      const moved = formatInvite({ ...parsed, seeds: [{ ...parsed.seeds[0], addresses }] })
      const { status } = await callerOf(url, moved)('GET', '/v1/status')
      decoy.close()
      assert.deepEqual([status, dials], [200, 0])
    })

    it('holds a guest to its grant, until that is revoked', async () => {
      const kiosk = await guest('kiosk', { access: 'read', spaces: ['menu'] })
      await db.space('menu').put('soup', '4')
      assert.equal((await kiosk('GET', '/v1/keys/soup?space=menu')).text, '4')
      assert.equal(failure(await kiosk('PUT', '/v1/keys/soup?space=menu', '0')), '403 FORBIDDEN')
      for (const route of ['keys', 'keys/a', 'watch', 'blobs/photos/item/7']) {
        assert.equal(failure(await kiosk('GET', `/v1/${route}`)), '403 FORBIDDEN', route)
      }
      assert.match((await kiosk('GET', '/metrics')).text, /^rangemesh_peer_keys\{.*\} 0$/m)
      const watch = await kiosk.watch('space=menu')
      await watch.next()
      await db.revokeInvite('kiosk')
      const { event, data } = await watch.next()
      assert.deepEqual([event, data.code, await watch.next()], ['error', 'UNAUTHORIZED', undefined])
      assert.equal(failure(await kiosk('GET', '/v1/keys/soup?space=menu')), '401 UNAUTHORIZED')
    })

    it('tells a guest over its quota how long to wait', async () => {
      const thrifty = await guest('thrifty', { bytesPerHour: 10_000 })
      let answer
      for (let i = 0; i < 20 && answer?.status !== 429; i++) {
        answer = await thrifty('PUT', '/v1/keys/quota', 'x'.repeat(4000))
      }
      assert.equal(failure(answer), '429 QUOTA')
      assert.ok(Number(answer.headers['retry-after']) > 60)
    })

    it('lets new invites wait for their turn', async () => {
      const callers = []
      while (callers.length <= OPENED_AT_ONCE) callers.push(await guest(`crowd ${callers.length}`))
      const answers = await Promise.all(callers.map(caller => caller('GET', '/v1/keys/none')))
      assert.deepEqual([...new Set(answers.map(failure))], ['404 NOT_FOUND'])
    })

    it('answers pages only from the origin that was named', async () => {
      const allowed = async origin => {
        const headers = { origin, 'access-control-request-method': 'PUT' }
        const answers = [
          await callerOf(url)('OPTIONS', '/v1/keys/a', undefined, headers),
          await call('GET', '/v1/keys/a', undefined, { origin })
        ]
        return answers.map(({ headers }) => headers['access-control-allow-origin'])
      }
      assert.deepEqual(await allowed(ORIGIN), [ORIGIN, ORIGIN])
      assert.deepEqual(await allowed('https://other.example'), [undefined, undefined])
    })

    it('serves nothing as a page', async () => {
      const types = {
        'keys/page.html': 'application/octet-stream',
        'blobs/b/page.html': 'text/html'
      }
      for (const [route, type] of Object.entries(types)) {
        await call('PUT', `/v1/${route}`, '<script></script>', { 'content-type': 'text/html' })
        const { headers } = await call('GET', `/v1/${route}`)
        assert.equal(headers['content-type'], type)
        assert.match(headers['content-security-policy'], /^sandbox;/)
        assert.equal(headers['x-content-type-options'], 'nosniff')
      }
    })
  })

  describe('and bad requests', () => {
    it('says what is wrong', async () => {
      const cases = [
        ['GET /v1/keys?prefx=a', undefined, 400, /no parameter "prefx".* prefix,/],
        ['GET /v1/keys?limit=many', undefined, 400, /"limit" is wrong/],
        ['GET /v1/keys?prefix=a&prefix=b', undefined, 400, /"prefix" is wrong/],
        ['GET /v1/keys?after=kiosk/7', undefined, 400, /"next" of an earlier page/],
        ['GET /v1/keys?space=rangemesh/locks', undefined, 400, /reserved/],
        ['GET /v1/watch?since=yesterday', undefined, 400, /not a cursor/],
        ['POST /v1/batch', '{"writes": [', 400, /not JSON/],
        ['POST /v1/batch', { check: [], writes: [] }, 400, /no field "check"/],
        [
          'POST /v1/batch',
          { checks: [{ key: 'a' }], writes: [] },
          400,
          /"checks.0.value" is missing/
        ],
        ['POST /v1/increment', { key: 'page.html' }, 400, /does not hold a number/],
        [`PUT /v1/keys/${'k'.repeat(4097)}`, '', 413, /4096 bytes/],
        ['PUT /v1/keys', '', 405, /takes GET/],
        ['GET /v2/keys', undefined, 404, /no such route/]
      ]
      await db.put('page.html', 'text')
      for (const [line, body, status, message] of cases) {
        const answer = await call(...line.split(' '), body)
        assert.equal(answer.status, status, line)
        assert.match(answer.json.message, message)
      }
    })

    it('refuses a body that is too large before its end', async () => {
      const declared = call.begin('PUT', '/v1/keys/big', { 'content-length': MiB + 1 })
      declared.sent.flushHeaders()
      assert.equal(failure(await whole(declared.answered)), '413 TOO_LARGE')
      const endless = call.begin('PUT', '/v1/keys/big')
      endless.sent.write(Buffer.alloc(MiB + 1))
      assert.equal(failure(await whole(endless.answered)), '413 TOO_LARGE')
      assert.equal((await call('PUT', '/v1/keys/big', Buffer.alloc(MiB))).status, 204)
    })

    it('holds an invite to its share, serves others, and frees what is abandoned', async () => {
      const greedy = await guest('greedy')
      const headers = { 'content-length': 8 * MiB, expect: '100-continue' }
      async function fill() {
        for (const held = []; ;) {
          const { sent, answered } = greedy.begin('POST', '/v1/batch', headers)
          const [refusal] = await Promise.race([once(sent, 'continue'), once(sent, 'response')])
          if (refusal !== undefined) return { held, refusal: await whole(answered) }
          held.push(sent)
        }
      }
      for (const round of [1, 2]) {
        const { held, refusal } = await fill()
        assert.deepEqual([held.length, failure(refusal)], [8, '429 BUSY'], `round ${round}`)
        assert.equal(refusal.headers['retry-after'], '1')
        assert.equal((await call('PUT', '/v1/keys/bystander', 'served')).status, 204)
        // The door closes its side only after it has seen that the caller is gone.
        await Promise.allSettled(held.map(({ socket }) => once(socket.end(), 'close')))
        await call('GET', '/v1/status')
      }
    })

    it('drops a caller that stalls', async () => {
      assert.equal(failure(await tooSlow.body), '408 TOO_SLOW')
      assert.match(await tooSlow.head, /^$|^HTTP\/1.1 408/)
      assert.equal(await db.get('slow'), undefined)
    })
  })

  it('has the routes and the error codes of the manual', async () => {
    const { paths, components } = (await call('GET', '/v1/openapi.json')).json
    const served = Object.entries(paths).flatMap(([route, methods]) =>
      Object.keys(methods).map(
        method =>
          `${method.toUpperCase()} ${route.replace(/\{(\w+)\}/g, (_, n) => n.toUpperCase())}`
      )
    )
    const manual = textOf('docs/http.md')
    assert.deepEqual(served.sort(), manual.match(/(?<=^\| `)[A-Z]+ \/[^`]+/gm).sort())
    const named = manual.split('## Errors')[1].match(/(?<=`)[A-Z_]+(?=`)/g)
    const unnamed = components.schemas.Failure.properties.code.enum.filter(
      code => !named.includes(code) && !textOf('docs/troubleshooting.md').includes(`\`${code}\``)
    )
    assert.deepEqual(unnamed, [])
  })
})

// Holds a door on loopback to its own OpenAPI text. Stoplight's Prism makes up values from the
// text, and judges each request and each answer by it. Some requests are damaged on purpose.
// Usage: npm run check:openapi [-- [--seed N] [--rounds N]]
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import fc from 'fast-check'
import { inviteFromDir } from '../dist/programs/cli/mesh.js'
import { callerOf, launchDoor, whole } from '../test/support/door.js'

/** Exact, since Prism's validator has no entry point of its own. */
const CHECKERS = ['@stoplight/prism-http@5.16.0', '@seriousme/openapi-schema-validator@2.11.0']
const { values: flags } = parseArgs({
  options: { seed: { type: 'string', default: '1' }, rounds: { type: 'string', default: '150' } }
})

const scratch = mkdtempSync(join(tmpdir(), 'rangemesh-openapi-'))
process.once('exit', () => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }))
const install = ['install', '--prefix', scratch, '--ignore-scripts', '--no-audit', '--no-fund']
execFileSync(process.execPath, [process.env.npm_execpath, ...install, ...CHECKERS], {
  stdio: 'pipe'
})
const require = createRequire(join(scratch, 'package.json'))
const { getHttpOperationsFromSpec } = require('@stoplight/prism-http')
const { generate } = require('@stoplight/prism-http/dist/mocker/generator/JSONSchema.js')
const { validateInput, validateOutput } = require('@stoplight/prism-http/dist/validator/index.js')
const { Validator } = await import(require.resolve('@seriousme/openapi-schema-validator'))

/** Texts that come up again, so that requests meet what others have written. */
const FAMILIAR = fc.constantFrom('a', 'a', 'AAAA', '["a",1]', '*', 'bytes=0-0', 'bytes=99-')
const rarely = (rare, usual) =>
  fc.oneof({ arbitrary: rare, weight: 1 }, { arbitrary: usual, weight: 7 })

function valueFor(resource, schema) {
  const seeds = fc.noBias(fc.integer({ min: 1 }))
  const made = seeds.map(seed => generate(resource, resource.__bundled__, schema, seed).right)
  return schema.type === 'string' && !schema.enum ? fc.oneof(FAMILIAR, made) : made
}

/** Replaces one value somewhere inside `value`. */
function damaged(value, [step, ...steps], junk) {
  const names = typeof value === 'object' && value !== null ? Object.keys(value) : []
  if (names.length === 0 || step === undefined) return junk
  const name = names[step % names.length]
  return Object.assign(structuredClone(value), { [name]: damaged(value[name], steps, junk) })
}

function requestsFor(resource) {
  const { path = [], query = [], headers = [], body } = resource.request
  const some = (parameters, junk) =>
    fc.record(
      Object.fromEntries(
        parameters.map(({ name, schema, required }) => {
          const text = rarely(junk, valueFor(resource, schema).map(String))
          return [name, required ? text : fc.oneof(text, ...Array(3).fill(fc.constant(undefined)))]
        })
      )
    )
  const [content] = body?.contents ?? []
  let bodies = fc.constant(undefined)
  if (content?.mediaType === 'application/json') {
    const made = valueFor(resource, content.schema)
    const spoilt = fc
      .tuple(made, fc.array(fc.nat()), fc.jsonValue())
      .map(parts => damaged(...parts))
    bodies = fc.oneof(made, spoilt).map(value => JSON.stringify(value))
  } else if (content !== undefined) {
    bodies = fc.oneof(FAMILIAR, fc.string({ unit: 'binary' }))
  }
  return fc.record({
    path: some(path, fc.string({ unit: 'binary', minLength: 1 })),
    query: some(query, fc.oneof(fc.string({ unit: 'binary' }), fc.double().map(String))),
    headers: some(headers, fc.string()),
    body: bodies,
    hasInvite: rarely(fc.constant(false), fc.constant(true))
  })
}

const given = record =>
  Object.fromEntries(Object.entries(record).filter(([, v]) => v !== undefined))

/** Resolves to the status of the answer. */
async function check(resource, request, call) {
  const { method } = resource
  const path = resource.path.replace(/\{(\w+)\}/g, (_, name) =>
    encodeURIComponent(request.path[name])
  )
  const [query, headers] = [given(request.query), given(request.headers)]
  const type = resource.request.body?.contents[0].mediaType.replace('*/*', 'text/plain')
  if (type !== undefined) {
    headers['content-type'] = type
    headers['content-length'] = String(Buffer.byteLength(request.body))
  }
  const { sent, answered } = call.begin(method, `${path}?${new URLSearchParams(query)}`, headers)
  sent.end(request.body)
  const response = (await answered).on('error', () => {})
  const status = response.statusCode
  const isEndless = response.headers['content-type'] === 'text/event-stream'
  const { json, text } = isEndless ? { text: '' } : await whole(answered)
  sent.destroy()

  const answer = { statusCode: status, headers: response.headers, body: json || text }
  assert.deepEqual(validateOutput({ resource, element: answer }).left, undefined)
  // A caller may give the mesh less time than it needs.
  assert.ok(status < 500 || (status > 502 && 'timeout' in query), `${status} ${text}`)
  const body = type === 'application/json' ? JSON.parse(request.body) : request.body
  const element = { method, url: { path, query }, headers, body }
  const faults = validateInput({ resource, element }).left
  assert.ok(faults === undefined || status >= 400, `It took ${JSON.stringify(faults)}`)
  if (!request.hasInvite && resource.security.length > 0) assert.equal(status, 401)
  return status
}

const dir = join(scratch, 'peer')
const door = await launchDoor(['start', '--dir', dir, '--create'])
try {
  const [stranger, bearer] = [callerOf(door.http), callerOf(door.http, await inviteFromDir(dir))]
  const { json: openApi } = await stranger('GET', '/v1/openapi.json')
  assert.deepEqual(await new Validator().validate(structuredClone(openApi)), { valid: true })
  const resources = await getHttpOperationsFromSpec(openApi)
  // Writes come first, so that reads find something, and deletes last.
  const order = ({ method }) => ['put', 'post', 'get', 'delete'].indexOf(method)
  for (const resource of resources.sort((a, b) => order(a) - order(b))) {
    const tally = {}
    const property = fc.asyncProperty(requestsFor(resource), async request => {
      const status = await check(resource, request, request.hasInvite ? bearer : stranger)
      tally[status] = (tally[status] ?? 0) + 1
    })
    const plan = { seed: Number(flags.seed), numRuns: Number(flags.rounds), endOnFailure: true }
    await fc.assert(property, plan)
    console.log(resource.method.toUpperCase(), resource.path, tally)
    assert.ok(200 in tally || 204 in tally, 'No request succeeded. Give more --rounds.')
  }
  console.log(`Seed ${flags.seed}: all ${resources.length} operations keep to the OpenAPI text.`)
} finally {
  await door.stop()
}

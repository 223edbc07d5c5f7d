import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync
} from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { workspace } from '../support/command-line.js'

const root = fileURLToPath(new URL('../..', import.meta.url))
const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(root, 'docs'))
    .filter(file => file.endsWith('.md'))
    .map(file => `docs/${file}`)
]
const textOf = page => readFileSync(join(root, page), 'utf8')
const samplesOf = page =>
  Array.from(textOf(page).matchAll(/^```[jt]s\r?\n(.*?)^```/gms), ([, code]) => code)

/** Its first sample has to fail. job-queue.test.js runs that, and its cure. */
const TESTING = 'docs/testing.md'

/** What a sample that is no whole program takes as given. */
const GIVEN = `
const peer = await (await import('rangemesh')).createPeer()
const handle = peer
const rows = [{ origin: 'OSL', destination: 'OSL', delay: 70, distance: 300 }]
const given = (await import('rangemesh/tables')).tables(peer)
await (await given.create('airports')).insert([{ iata: 'OSL', city: 'Oslo', state: 'NO' }])
`

const FLIGHTS = `await (await given.create('flights')).insert(rows)\n`

function programOf(code) {
  if (/createPeer|startCluster/.test(code)) return code
  return `${GIVEN}${code.includes("create('flights'") ? '' : FLIGHTS}${code}\nawait peer.close()`
}

describe('the manual', () => {
  const path = workspace()

  before(() => {
    mkdirSync(path('node_modules'))
    symlinkSync(root, path('node_modules/rangemesh'), 'junction')
    symlinkSync(
      join(root, 'node_modules/interface-datastore'),
      path('node_modules/interface-datastore'),
      'junction'
    )
  })

  async function run(folder, program, files = {}) {
    const cwd = path(folder)
    mkdirSync(cwd, { recursive: true })
    for (const [name, text] of Object.entries({ ...files, 'sample.mjs': program })) {
      writeFileSync(join(cwd, name), text)
    }
    const { stderr } = await promisify(execFile)(process.execPath, ['sample.mjs'], { cwd })
    assert.equal(stderr, '')
  }

  for (const page of pages.filter(page => page !== TESTING)) {
    for (const [i, code] of samplesOf(page).entries()) {
      it(`runs sample ${i + 1} of ${page}`, () => run(`${page}-${i}`, programOf(code)))
    }
  }

  it(`runs the cluster of ${TESTING} with its app`, () => {
    const sample = text => samplesOf(TESTING).find(code => code.includes(text))
    return run('cluster', sample('startCluster('), { 'app.ts': sample('// app.ts') })
  })

  it('links only to files and headings that exist', () => {
    const anchors = page =>
      [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\p{L}\d _-]/gu, '')
          .replaceAll(' ', '-')
      )
    const broken = pages.flatMap(page =>
      [...textOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)]
        .filter(([, file, anchor]) => {
          const target = file === '' ? page : join(dirname(page), file)
          return (
            !existsSync(join(root, target)) || (anchor !== '' && !anchors(target).includes(anchor))
          )
        })
        .map(([link]) => `${page}: ${link}`)
    )
    assert.deepEqual(broken, [])
  })
})

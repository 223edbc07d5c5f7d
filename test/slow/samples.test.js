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

  for (const page of pages) {
    for (const [i, [, code]] of [
      ...textOf(page).matchAll(/^```[jt]s\r?\n(.*?)^```/gms)
    ].entries()) {
      it(`runs sample ${i + 1} of ${page}`, async () => {
        const cwd = path(`${page}-${i}`)
        mkdirSync(cwd, { recursive: true })
        writeFileSync(join(cwd, 'sample.mjs'), programOf(code))
        const { stderr } = await promisify(execFile)(process.execPath, ['sample.mjs'], { cwd })
        assert.equal(stderr, '')
      })
    }
  }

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

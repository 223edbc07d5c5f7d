import assert from 'node:assert/strict'
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync
} from 'node:fs'
import { dirname, join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { MAIN, workspace } from '../support/command-line.js'

const root = fileURLToPath(new URL('../..', import.meta.url))
const pages = [
  'README.md',
  'CHANGELOG.md',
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
/** Its samples are the files of one app, and its commands run them. */
const TUTORIAL = 'docs/tutorial.md'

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

/** Each command of a page's `console` blocks, with the output that is shown for it. */
const commandsOf = page =>
  Array.from(textOf(page).matchAll(/^\$ (.*)\n((?:(?!\$ |```).*\n)*)/gm), ([, line, shown]) => ({
    line,
    shown
  }))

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

  for (const page of pages.filter(page => ![TESTING, TUTORIAL].includes(page))) {
    for (const [i, code] of samplesOf(page).entries()) {
      it(`runs sample ${i + 1} of ${page}`, () => run(`${page}-${i}`, programOf(code)))
    }
  }

  it(`runs the cluster of ${TESTING} with its app`, () => {
    const sample = text => samplesOf(TESTING).find(code => code.includes(text))
    return run('cluster', sample('startCluster('), { 'app.ts': sample('// app.ts') })
  })

  it('builds the app of the tutorial, whose test finds the bug that it suggests', async () => {
    const cwd = path('tutorial')
    mkdirSync(cwd)
    for (const code of samplesOf(TUTORIAL)) writeFileSync(join(cwd, /\w+\.mjs/.exec(code)[0]), code)
    const inShell = line => ['-c', line.replace('npx rangemesh', `node "${MAIN}"`)]
    const type = line => promisify(execFile)('sh', inShell(line), { cwd })
    const running = []
    function leaveRunning(line) {
      const child = spawn('sh', inShell(`exec ${line}`), {
        cwd,
        stdio: ['ignore', 'pipe', 'ignore']
      })
      const lines = createInterface(child.stdout)[Symbol.asyncIterator]()
      const nextLine = async () => `${(await lines.next()).value}\n`
      running.push({ child, nextLine, ended: once(child, 'exit') })
      return nextLine()
    }

    try {
      for (const { line, shown } of commandsOf(TUTORIAL)) {
        const stays = line.endsWith('# leave it running')
        assert.equal(stays ? await leaveRunning(line) : (await type(line)).stdout, shown)
      }
      await type('npx rangemesh increment tea 5 --space stock --dir ./mesh')
      assert.equal(await running.at(-1).nextLine(), 'tea: 5 left\n')
    } finally {
      for (const { child } of running) child.kill()
      await Promise.all(running.map(({ ended }) => ended))
    }

    const [, sound, buggy] = /change `(.+?)` to `(.+?)`/.exec(textOf(TUTORIAL))
    writeFileSync(join(cwd, 'shop.mjs'), samplesOf(TUTORIAL)[0].replace(sound, buggy))
    await assert.rejects(type('node crash.mjs'), /'sold out'[^]*Seed \d+ failed/)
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

// Holds the product and the manual to the same names, in both directions.
import assert from 'node:assert/strict'
import { ERROR_CODES } from '../../dist/errors.js'
import { commandsUnder, exportsAndMembers, filesIn, textOf } from '../compatibility/surface.js'
import { launch, run, workspace } from '../support/command-line.js'

const PAGES = ['README.md', ...filesIn('docs', '.md')].filter(page => !/architecture/.test(page))
const OF_CALLS = ['api', 'testing', 'coordination', 'tables', 'facts', 'blobs'].map(
  name => `docs/${name}.md`
)
/** A command line of another program, whose flags are not ours. */
const FOREIGN = /^(\S+=\S+ )*(sudo |npm |node |npx (?!rangemesh)|systemctl |etcdctl )/

const all = (text, pattern) => [...text.matchAll(pattern)].map(match => match[1] ?? match[0])
const without = (names, known) => [...new Set(names)].filter(name => !known.includes(name))

/** Each span of code, and each line of a block of code. */
const codeIn = text =>
  all(text, /```[^]*?```|`[^`]+`/g).flatMap(code => code.replaceAll('`', '').split('\n'))
const firstCellsIn = text => all(text, /^\| (.*?) \|/gm).flatMap(codeIn)
const sectionsOf = page => textOf(page).split(/^#+ /m)
const section = (page, title) => sectionsOf(page).find(text => text.startsWith(`${title}\n`))
const CODE = PAGES.map(textOf).flatMap(codeIn)

describe('the manual and the library', () => {
  let exports, members

  before(() => ({ exports, members } = exportsAndMembers()))

  it('have the same exports at each entry point', () => {
    const listed = {}
    for (const [, entries, cell] of textOf('docs/types.md').matchAll(/^\| (.*) \| (.*) \|$/gm)) {
      const names = codeIn(cell).map(name => name.replace(/<.*/, ''))
      for (const entry of codeIn(entries)) {
        listed[entry] = [...(listed[entry] ?? []), ...names].sort()
      }
    }
    assert.deepEqual(exports, listed)
  })

  it('have the same error codes', () => {
    const listed = firstCellsIn(section('docs/troubleshooting.md', 'By error code'))
    assert.deepEqual(listed.sort(), [...ERROR_CODES].sort())
  })

  it('leave no method, option or field unnamed', () => {
    assert.ok(members.includes('compareAndSet'))
    assert.deepEqual(without(members, ['toString', ...all(CODE.join(' '), /\w+/g)]), [])
  })

  it('name no method, option or field that is missing', () => {
    const calls = OF_CALLS.map(textOf)
      .flatMap(firstCellsIn)
      .filter(code => /^[\w.]+\(/.test(code))
    const options = calls.flatMap(code => all(code, /\{(.*?)\}/g))
    const named = [
      ...calls.flatMap(code => all(code, /(\w+)\(/g)),
      ...all(options.join(' '), /\w+/g),
      ...['Opening', 'Settings', 'The mesh']
        .flatMap(title => firstCellsIn(section('docs/api.md', title)))
        .flatMap(code => all(code, /^[\w.]*?(\w+)$/g))
    ]
    assert.ok(named.includes('compareAndSet') && named.includes('graceMs'))
    assert.deepEqual(without(named, [...members, ...Object.values(exports).flat()]), [])
  })
})

describe('the manual and the command line', function () {
  // It asks each command for its help.
  this.timeout(180_000)
  const flagsIn = code => all(code.split(' -- ')[0], /(?<![\w-])--[a-z][\w-]*/g)
  let commands

  before(async () => {
    commands = await commandsUnder()
  })

  it('have the same commands', () => {
    const names = [...commands.keys()].filter(name => name !== '')
    const starts = CODE.map(code => `${code.replace(/^.*?\brangemesh /, '')} `)
    const isNamed = name => starts.some(code => code.startsWith(`${name} `))
    assert.deepEqual(
      names.filter(name => !isNamed(name)),
      []
    )
    const listed = [
      section('docs/cli.md', 'The command line'),
      section('docs/tables.md', 'Commands')
    ]
      .flatMap(firstCellsIn)
      .flatMap(code => code.match(/^[a-z]+( [a-z]+)?/)?.[0] ?? [])
    assert.ok(listed.includes('table join'))
    assert.deepEqual(without(listed, names), [])
  })

  it('have the same flags', () => {
    const flags = [...commands.values()].flat()
    const named = CODE.filter(code => !FOREIGN.test(code)).flatMap(flagsIn)
    assert.deepEqual(without(flags, named), [])
    // The pages of figures also name flags of the scripts that measure.
    const scripts = ['scripts', 'scripts/measure'].flatMap(folder => filesIn(folder, '.js'))
    const ofScripts = all(
      scripts.map(textOf).join(),
      /'?([\w-]+)'?: \{\s*type: '(?:string|boolean)'/g
    )
    const foreign = CODE.filter(code => FOREIGN.test(code)).flatMap(flagsIn)
    assert.deepEqual(
      without(named, [...flags, ...foreign, ...ofScripts.map(name => `--${name}`)]),
      []
    )
  })

  it('give each command in an example only flags that it takes', () => {
    const examples = CODE.flatMap(code => all(code, /\brangemesh ([a-z].*?)(?: \| | # |$)/g))
    assert.ok(examples.length > 0)
    const wrong = examples.filter(line => {
      const [first, second] = line.split(' ')
      const flags = commands.get(`${first} ${second}`) ?? commands.get(first) ?? []
      return without(flagsIn(line), flags).length > 0
    })
    assert.deepEqual(wrong, [])
  })
})

describe('the manual and the dashboard', () => {
  const path = workspace()
  let get

  before(async () => {
    const dir = ['--dir', path('peer')]
    const peer = launch(['start', ...dir, '--create', '--dashboard', '0', '--json'])
    const { dashboard } = JSON.parse((await peer.said(/^\{.*\}$/m))[0])
    // There is no imbalance to report until a peer owns something.
    await run(['put', 'key', 'value', ...dir])
    await run(['status', '--wait', ...dir])
    get = route => fetch(new URL(route, dashboard))
  })

  it('have the same routes', async () => {
    const named = all(textOf('docs/cli.md'), /^### (\/\w+)/gm)
    assert.ok(named.length > 0)
    for (const route of named) assert.equal((await get(route)).status, 200, route)
    // The routes under /api/ serve the page alone.
    const source = filesIn('src/programs/dashboard', '.ts').map(textOf).join()
    assert.deepEqual(without(all(source, /'(\/(?!api)\w+)'/g), named), [])
  })

  it('have the same metrics', async () => {
    const named = firstCellsIn(section('docs/cli.md', '/metrics')).map(name => name.split('{')[0])
    const served = all(await (await get('/metrics')).text(), /^# TYPE rangemesh_(\w+)/gm)
    assert.deepEqual(served.sort(), named.sort())
  })
})

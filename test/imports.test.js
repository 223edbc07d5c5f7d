import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { posix, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import ts from 'typescript'
import { objectionTo } from '../scripts/lint/tiers.js'

const SRC = new URL('../src/', import.meta.url)

/** For each file of src/, those that it imports, whether for types, at once or later. */
function importGraph() {
  const files = readdirSync(SRC, { recursive: true })
    .filter(file => /\.[jt]s$/.test(file))
    .map(file => file.replaceAll(sep, '/'))
  const resolve = (file, path) => {
    const target = posix.join(posix.dirname(file), path)
    return files.includes(target) ? target : target.replace(/\.js$/, '.ts')
  }
  return new Map(
    files.map(file => {
      const { importedFiles } = ts.preProcessFile(readFileSync(new URL(file, SRC), 'utf8'))
      return [
        file,
        importedFiles
          .filter(({ fileName }) => fileName.startsWith('.'))
          .map(({ fileName }) => resolve(file, fileName))
      ]
    })
  )
}

/** Not every cycle, but at least one of each knot. */
function cyclesIn(graph) {
  const cycles = []
  const visited = new Set()
  function visit(file, path) {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(' → '))
    if (visited.has(file)) return
    visited.add(file)
    for (const next of new Set(graph.get(file))) visit(next, [...path, file])
  }
  for (const file of graph.keys()) visit(file, [])
  return cycles
}

describe('the imports of src/', () => {
  let graph
  before(() => {
    graph = importGraph()
  })

  it('form no cycle', () => {
    assert.deepEqual(cyclesIn(graph), [])
  })

  it("form none between the folders of a peer's parts", () => {
    const folderOf = file => /^core\/peer\/([^/]+)\//.exec(file)?.[1]
    const folders = new Map()
    for (const [file, imported] of graph) {
      const folder = folderOf(file)
      const others = imported.map(folderOf).filter(it => it !== undefined && it !== folder)
      if (folder !== undefined) folders.set(folder, [...(folders.get(folder) ?? []), ...others])
    }
    assert.deepEqual(cyclesIn(folders), [])
  })

  it('are held to one direction by the linter', () => {
    const isRefused = (file, specifier) =>
      objectionTo(fileURLToPath(new URL(file, SRC)), specifier) !== undefined
    assert.ok(isRefused('core/client/router.ts', '../peer/peer.js'))
    assert.ok(isRefused('model/keys/range.ts', '../../core/runtime/clock.js'))
    assert.ok(isRefused('layers/tables/table.ts', '../../core/client/internals.js'))
    assert.ok(isRefused('core/peer/peer.ts', 'node:fs'))
    assert.ok(!isRefused('core/peer/peer.ts', '../client/client.js'))
  })

  it('would be seen to, if a file imported one that depends on it', () => {
    assert.match(
      cyclesIn(new Map([...graph, ['errors.ts', ['index.ts']]])).join('\n'),
      /errors\.ts → index\.ts|index\.ts → errors\.ts/
    )
  })
})

import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'

const DOCS = new URL('../../docs/', import.meta.url)
const NAMES = [
  /^(?:function|code) (\w+)/,
  /^member \w+ (?:readonly )?(?!constructor|toString)(\w+)/,
  /^command rangemesh ((?:\w+ ?)+) \[/,
  /^flag .* (--[\w-]+)/,
  /^metric rangemesh_(\w+)/,
  /^route (\S+)/
]

describe('the manual', () => {
  it('names every function, member, error code, command, flag, metric and route that is promised', () => {
    const pages = readdirSync(DOCS)
      .filter(name => name.endsWith('.md'))
      .map(name => readFileSync(new URL(name, DOCS), 'utf8'))
    const code = pages.flatMap(page => page.match(/```[^]*?```|`[^`]+`|^#.*/gm)).join('\n')
    const promised = readFileSync(new URL('surface.txt', import.meta.url), 'utf8').split(/\r?\n/)
    for (const pattern of NAMES) {
      const names = new Set(promised.flatMap(line => pattern.exec(line)?.[1] ?? []))
      assert.ok(names.size > 0, `${pattern} fits no line of the report`)
      assert.deepEqual(
        [...names].filter(name => !new RegExp(`(?<![\\w-])${name}(?![\\w-])`).test(code)),
        []
      )
    }
  })
})

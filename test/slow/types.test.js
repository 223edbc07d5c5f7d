import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { workspace } from '../support/command-line.js'

const pathOf = path => fileURLToPath(new URL(`../../${path}`, import.meta.url))

describe('the declarations', () => {
  const path = workspace()

  it('take the types that people write, and the samples of the manual, and refuse slips', () => {
    mkdirSync(path('node_modules'))
    symlinkSync(pathOf(''), path('node_modules/rangemesh'), 'junction')
    cpSync(pathOf('test/slow/types/program.ts'), path('program.mts'))
    const samples = readFileSync(pathOf('docs/types.md'), 'utf8').matchAll(
      /^```typescript(.*?)^```/gms
    )
    const files = [...samples].map(([, code], i) => {
      writeFileSync(path(`sample-${i}.mts`), code)
      return `sample-${i}.mts`
    })
    const flags = '--noEmit --strict --skipLibCheck --module nodenext --target es2023'.split(' ')
    const args = [pathOf('node_modules/typescript/bin/tsc'), ...flags, 'program.mts', ...files]
    const { status, stdout } = spawnSync(process.execPath, args, {
      cwd: path(''),
      encoding: 'utf8'
    })
    assert.deepEqual({ status, stdout }, { status: 0, stdout: '' })
  })
})

// Node takes longer to find and load the 600 modules of a client than a command such as `get` takes
// to run. So the actions that scripts call in loops are replaced by bundles, with their libraries.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join, relative, resolve } from 'node:path'
import { build } from 'esbuild'

const CLI = 'dist/programs/cli'
const ACTIONS = ['keys', 'ranges', 'status'].map(name => `${CLI}/actions/${name}.js`)
/** The chunks lie beside the actions, so that one relative path leads from all to a module. */
const OUT = `${CLI}/actions`
const NODE = { bundle: true, platform: 'node', format: 'esm', metafile: true, logLevel: 'error' }
/** For the libraries that are CommonJS. */
const REQUIRE = `import { createRequire as requireAt } from 'node:module'
const require = requireAt(import.meta.url)`

/** What every command has loaded before its action. A second copy would have other classes. */
async function loadedFirst() {
  const main = `${CLI}/main.js`
  const options = { ...NODE, entryPoints: [main], packages: 'external', write: false }
  const { inputs } = (await build(options)).metafile
  const paths = new Set([main])
  for (const path of paths) {
    for (const { kind, external, path: next } of inputs[path].imports) {
      if (kind === 'import-statement' && !external) paths.add(next)
    }
  }
  return new Set([...paths].map(path => resolve(path)))
}

function licencesOf(inputs) {
  const folders = inputs.flatMap(path => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [])
  return [...new Set(folders)].sort().map(folder => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json')))
    const files = readdirSync(folder).filter(file => /^(licen[cs]e|notice)/i.test(file))
    const texts = files.map(file => readFileSync(join(folder, file), 'utf8').trim())
    return [`${name} ${version} (${license})`, ...texts].join('\n\n') + '\n'
  })
}

export async function bundleCommands() {
  const shared = await loadedFirst()
  const keepShared = {
    name: 'keep-shared',
    setup({ onResolve }) {
      onResolve({ filter: /^\./ }, ({ path, resolveDir }) => {
        const file = resolve(resolveDir, path)
        if (!shared.has(file)) return undefined
        return { path: `./${relative(OUT, file).replaceAll('\\', '/')}`, external: true }
      })
    }
  }
  const { metafile } = await build({
    ...NODE,
    entryPoints: ACTIONS,
    outdir: OUT,
    allowOverwrite: true,
    splitting: true,
    chunkNames: 'bundled-[hash]',
    external: ['commander', 'ws'],
    banner: { js: REQUIRE },
    plugins: [keepShared]
  })
  const licences = licencesOf(Object.keys(metafile.inputs))
  writeFileSync(`${OUT}/bundled-licences.txt`, licences.join(`\n${'-'.repeat(80)}\n\n`))
}

// The ESLint rule that holds the direction of imports. docs/architecture.md has the same table.
import { dirname, relative, resolve, sep } from 'node:path'
import { fileURLToPath } from 'node:url'

const SRC = fileURLToPath(new URL('../../src/', import.meta.url))
const ROOT_FILES = ['api.js', 'built-ins.js', 'errors.js', 'limits.js', 'version.js']
const PURE_LIBRARIES = ['valibot', 'sorted-btree', 'yalps', '@noble/ciphers/chacha.js']
const SYSTEM = 'platform/system.js'
const LAYER = [
  'model/',
  SYSTEM,
  'core/client/layer-host.js',
  'layers/open-space.js',
  'layers/pace.js'
]

/**
 * What the files under a path may import, besides each other and the root files. The first match
 * counts.
 */
const TIERS = [
  ['index.ts', ['node/']],
  ['client.ts', ['node/']],
  ['model/', []],
  ['core/runtime/', ['model/']],
  ['core/agreement/', ['model/', 'core/runtime/']],
  ['core/client/', ['model/', 'core/runtime/']],
  ['core/peer/', ['model/', 'core/']],
  ['platform/system', ['model/']],
  ['platform/net/', ['model/', 'core/runtime/', SYSTEM]],
  ['platform/store/', ['model/', 'core/runtime/']],
  ['layers/adapters/', LAYER],
  ['layers/blobs/', LAYER],
  ['layers/facts/', [...LAYER, 'layers/blobs/']],
  ['layers/mirror/', LAYER],
  ['layers/tables/', LAYER],
  ['layers/', LAYER],
  ['node/', ['model/', 'core/', 'platform/', 'layers/']],
  ['programs/', ['']]
]

const inSource = path => relative(SRC, path).replaceAll(sep, '/')

/** Why the file at `path` may not import `specifier`, if it may not. */
export function objectionTo(path, specifier) {
  const file = inSource(path)
  const [tier, others] = TIERS.find(([prefix]) => file.startsWith(prefix)) ?? [file, []]
  if (!specifier.startsWith('.')) {
    const isPure = /^(model|core)\//.test(file) || !file.includes('/')
    if (!isPure || PURE_LIBRARIES.includes(specifier)) return undefined
    return `${tier} also runs in a simulation, so it cannot import ${specifier}.`
  }
  const target = inSource(resolve(dirname(path), specifier))
  if ([tier, ...ROOT_FILES, ...others].some(prefix => target.startsWith(prefix))) return undefined
  return `${tier} may not import ${target}. See "Folders" in docs/architecture.md.`
}

export const tiers = {
  create(context) {
    const check = ({ source }) => {
      if (typeof source?.value !== 'string') return
      const message = objectionTo(context.filename, source.value)
      if (message !== undefined) context.report({ node: source, message })
    }
    return {
      'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration': check
    }
  }
}

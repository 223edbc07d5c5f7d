import { createRequire } from 'node:module'

let loading = 0

/**
 * Loads a CommonJS library that few processes need. In an ES module that esbuild has bundled, such
 * a library gets Node's own modules from a global `require`, so one is lent while it loads.
 */
export async function importLazily<T>(load: () => Promise<T>): Promise<T> {
  // A module that is not bundled has no `require`. A bundler writes its own in place of this one.
  const needsLoan = typeof require === 'function' && (loading > 0 || !('require' in globalThis))
  if (!needsLoan) return load()
  if (loading++ === 0) Reflect.set(globalThis, 'require', createRequire(process.execPath))
  try {
    return await load()
  } finally {
    if (--loading === 0) Reflect.deleteProperty(globalThis, 'require')
  }
}

// Tries `rangemesh/client`, as installed in `dir`, in bundles and on other runtimes.
import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import { createPeer } from 'rangemesh'
import { formatInvite, parseInvite } from '../dist/platform/net/invite.js'

const MAX_GZIPPED_BYTES = 220_000

/** Noise takes another cipher for long messages. */
const PROGRAM = `
import { connect } from 'rangemesh/client'
import { facts } from 'rangemesh/facts'
import { tables } from 'rangemesh/tables'

connect(process.argv[2]).then(async db => {
  const name = 'n' + Date.now()
  await db.put(name, 'x'.repeat(20_000))
  await facts(db, name).write(tx => tx.create('THING'))
  const table = await tables(db).create(name, { grid: { n: 1 } })
  await table.insert([{ n: 1 }])
  const things = await facts(db, name).objectsIn('THING').toArray()
  const rows = await table.select({}).toArray()
  console.log([(await db.get(name)).length, things.length, rows.length].join(' '))
  await db.close()
})
`

/** The npm packages with each runtime's program. Their parents pick them in an install script. */
export function runtimePackages() {
  const { platform, arch } = process
  const bun = `${platform.replace('win32', 'windows')}-${arch.replace('arm64', 'aarch64')}`
  const deno = `${platform}-${arch}${platform === 'linux' ? '-glibc' : ''}`
  return { bun: `@oven/bun-${bun}`, deno: `@deno/${deno}` }
}

async function checkBrowserBundles(dir) {
  const contents = "export * from 'rangemesh/client'"
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: dir },
    bundle: true,
    minify: true,
    format: 'esm',
    write: false
  })
  const bytes = gzipSync(outputFiles[0].contents).length
  console.log(`For browsers, the client is ${Math.round(bytes / 1000)} kB gzipped.`)
  assert.ok(bytes <= MAX_GZIPPED_BYTES, 'The client has grown too large')
  await build({ entryPoints: [join(dir, 'client.js')], bundle: true, write: false })

  writeFileSync(join(dir, 'index.html'), '<script type="module" src="./client.js"></script>')
  const vite = await import(pathToFileURL(join(dir, 'node_modules/vite/dist/node/index.js')))
  await vite.build({ root: dir, logLevel: 'error' })
  const assets = join(dir, 'dist/assets')
  for (const file of readdirSync(assets)) {
    assert.doesNotMatch(file + readFileSync(join(assets, file)), /vite.browser.external/)
  }
  const ssr = {
    ssr: 'client.js',
    outDir: 'ssr',
    rollupOptions: { output: { inlineDynamicImports: true } }
  }
  await vite.build({ root: dir, logLevel: 'error', build: ssr, ssr: { noExternal: true } })
}

/** Passes connections on to `port`, and notes the mask of each WebSocket frame from the caller. */
async function maskTap(port) {
  const masks = []
  const server = createServer(near => {
    const far = connect(port, '127.0.0.1').on('error', () => near.destroy())
    near.on('error', () => far.destroy())
    near.pipe(far).pipe(near)
    // After the request to upgrade, the first frame is short: two bytes, and then its mask.
    near.once('data', () => near.once('data', frame => masks.push(frame.readUint32BE(2))))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { server, masks }
}

/** RFC 6455 wants a mask that cannot be predicted. */
async function checkMasks(bundles) {
  const peer = await createPeer({ listen: '/ip4/127.0.0.1/tcp/0/ws' })
  const { server, masks } = await maskTap(Number(peer.addresses[0].split('/')[4]))
  const addresses = [`/ip4/127.0.0.1/tcp/${server.address().port}/ws`]
  const invite = formatInvite({
    ...parseInvite(peer.invite),
    seeds: [{ peerId: peer.id, addresses }]
  })
  try {
    for (const bundle of bundles) await promisify(execFile)(process.execPath, [bundle, invite])
    assert.ok(masks.length >= bundles.length && !masks.includes(0), `The masks are ${masks}`)
  } finally {
    server.close()
    await peer.close()
  }
}

/** `alone` is a new folder, from which no package can be found. */
export async function checkClient(dir, alone) {
  writeFileSync(join(dir, 'client.js'), PROGRAM)
  await checkBrowserBundles(dir)
  mkdirSync(alone)
  copyFileSync(join(dir, 'ssr/client.js'), join(alone, 'vite.mjs'))
  for (const [format, file] of Object.entries({ esm: 'esbuild.mjs', cjs: 'esbuild.cjs' })) {
    const entryPoints = [join(dir, 'client.js')]
    await build({ entryPoints, bundle: true, platform: 'node', format, outfile: join(alone, file) })
  }
  const bundles = readdirSync(alone).map(file => join(alone, file))
  await checkMasks(bundles)
  const { bun, deno } = runtimePackages()
  const commands = [
    ...bundles.map(bundle => [process.execPath, bundle]),
    [join(dir, 'node_modules', bun, 'bin/bun'), 'client.js'],
    [join(dir, 'node_modules', deno, 'deno'), 'run', '--allow-all', 'client.js']
  ]
  const env = {
    ...process.env,
    DENO_NO_UPDATE_CHECK: '1',
    DENO_DIR: join(dir, 'deno'),
    DO_NOT_TRACK: '1'
  }
  for (const listen of ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0/ws']) {
    const peer = await createPeer({ listen })
    try {
      for (const [program, ...args] of commands) {
        const options = { cwd: dir, env, timeout: 60_000 }
        const { stdout } = await promisify(execFile)(program, [...args, peer.invite], options)
        assert.equal(stdout, '20000 1 1\n')
      }
    } finally {
      await peer.close()
    }
  }
  console.log('The client works as one file on Node, and under Bun and Deno.')
}

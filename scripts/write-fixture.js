// Stores a small mesh, and an export of it, as this version writes them. Every later version has to
// open both.
// Usage: node scripts/write-fixture.js
import { execFile } from 'node:child_process'
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { gzipSync } from 'node:zlib'
import { createPeer } from 'rangemesh'
import {
  fill,
  fillExpiring,
  fillKeyed,
  fillLarge,
  GRANT,
  NAMES
} from '../test/compatibility/contents.js'

const root = mkdtempSync(join(tmpdir(), 'rangemesh-fixture-'))
const peers = []
for (const name of NAMES)
  peers.push(await createPeer({ dir: join(root, name), name, join: peers.at(0)?.invite }))
await fill(peers[0])
await fillExpiring(peers[0])
await fillKeyed(peers[0])
await fillLarge(peers[0])
await peers[0].createInvite(GRANT)
await peers[0].settled()
await promisify(execFile)(process.execPath, [
  fileURLToPath(new URL('../dist/programs/cli/main.js', import.meta.url)),
  'export',
  join(root, 'export'),
  '--dir',
  join(root, NAMES[0])
])
for (const peer of peers) await peer.close()

// LevelDB's LOG is a diary of its own, and no part of the data.
const files = readdirSync(root, { recursive: true }).filter(
  file => statSync(join(root, file)).isFile() && !/LOG(\.old)?$/.test(file)
)
const contents = Object.fromEntries(
  files.map(file => [file.replaceAll(sep, '/'), readFileSync(join(root, file), 'base64')])
)
const { format } = JSON.parse(readFileSync(join(root, NAMES[0], 'rangemesh.json'), 'utf8'))
writeFileSync(
  new URL(`../test/compatibility/format-${format}.json.gz`, import.meta.url),
  gzipSync(JSON.stringify(contents)),
  { flag: 'wx' }
)
rmSync(root, { recursive: true })

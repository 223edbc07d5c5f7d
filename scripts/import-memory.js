// Measures the peak memory of `rangemesh import` on a generated file.
// Usage: node scripts/import-memory.js [megabytes = 1000] [csv | json]
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { startCluster } from 'rangemesh/testing'

const MAIN = fileURLToPath(new URL('../dist/programs/cli/main.js', import.meta.url))
const REPORT_PEAK =
  'process.on("exit", () => console.log(`Peak resident memory: ${Math.round(process.resourceUsage().maxRSS * 1024 / 1e6)} MB`))'
const [megabytes = '1000', format = 'csv'] = process.argv.slice(2)
if (!(Number(megabytes) > 0) || !['csv', 'json'].includes(format))
  throw new Error('Usage: node scripts/import-memory.js [megabytes] [csv | json]')

/** Rows of about 200 bytes. The JSON is one array on one line. */
function* contents() {
  const text = 'Tromsø lies north of the Arctic Circle, '.repeat(4)
  yield format === 'csv' ? 'id,zip,amount,text\n' : '['
  for (let id = 0, bytes = 0; bytes < megabytes * 1e6;) {
    let chunk = ''
    for (const end = id + 1000; id < end; id++) {
      const row = { id: String(id).padStart(10, '0'), zip: '00501', amount: id % 9973, text }
      chunk +=
        format === 'csv'
          ? `${row.id},${row.zip},${row.amount},"${text}"\n`
          : (id === 0 ? '' : ',') + JSON.stringify(row)
    }
    bytes += Buffer.byteLength(chunk)
    yield chunk
  }
  if (format === 'json') yield ']'
}

const cluster = await startCluster({ peers: 1 })
const dir = await mkdtemp(join(tmpdir(), 'rangemesh-'))
try {
  const file = join(dir, `rows.${format}`)
  await writeFile(file, contents())
  const started = performance.now()
  const command = spawn(
    process.execPath,
    [
      '--import',
      `data:text/javascript,${encodeURIComponent(REPORT_PEAK)}`,
      MAIN,
      'import',
      file,
      '--key',
      'id'
    ],
    {
      env: { ...process.env, RANGEMESH_INVITE: cluster.invite },
      stdio: 'inherit'
    }
  )
  // Ctrl-C reaches the command too, and this process stays to clean up.
  process.on('SIGINT', () => {})
  process.exitCode = (await once(command, 'exit'))[0] ?? 1
  console.log(
    `${megabytes} MB of ${format} took ${Math.round((performance.now() - started) / 1000)} s.`
  )
} finally {
  await cluster.stop()
  await rm(dir, { recursive: true })
}

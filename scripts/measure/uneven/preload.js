// Slow disks without `peer.degrade()`: the peers' own `fdatasync` sleeps.
import { spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const SOURCE = fileURLToPath(new URL('sleeping-sync.c', import.meta.url))

/** `work` gets a `degrade(peer, { diskMs })` for the peers that it starts. */
export async function withSleepingSyncs(work) {
  const dir = mkdtempSync(join(tmpdir(), 'rangemesh-syncs-'))
  const library = join(dir, 'sleeping-sync.so')
  const before = process.env
  try {
    const { status } = spawnSync('cc', ['-shared', '-fPIC', '-o', library, SOURCE])
    if (status !== 0) return 'this needs Linux and a C compiler'
    process.env = { ...before, LD_PRELOAD: library, SYNC_DELAYS: dir }
    return await work((peer, { diskMs = 0 }) =>
      writeFileSync(join(dir, `${peer.pid}`), `${diskMs}`)
    )
  } finally {
    process.env = before
    rmSync(dir, { recursive: true })
  }
}

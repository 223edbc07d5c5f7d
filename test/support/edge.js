// Helpers for tests of the store, the network and real peers.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

/**
 * Call within `describe`. What is given to `defer` is undone after each test, last first; `dir`
 * makes a directory that is removed then.
 */
export function scope(hook = afterEach) {
  const steps = []
  hook(async () => {
    for (const step of steps.splice(0).reverse()) await step()
  })
  return {
    defer: step => {
      steps.push(step)
    },
    dir() {
      const dir = mkdtempSync(join(tmpdir(), 'rangemesh-test-'))
      steps.push(() => rmSync(dir, { recursive: true, force: true }))
      return dir
    },
    async closing(opening) {
      const opened = await opening
      steps.push(() => opened.close())
      return opened
    }
  }
}

/** Resolves to the first truthy result of `check`. */
export async function until(check, timeoutMs = 45_000) {
  for (
    const startedMs = performance.now();
    performance.now() - startedMs < timeoutMs;
    await sleep(20)
  ) {
    const result = await check()
    if (result) return result
  }
  throw new Error(`Never came true: ${check}`)
}

/** Adds up what `add` is given in each turn of the event loop, and keeps the largest sum. */
export function turnMeter() {
  let sum = 0
  const meter = {
    most: 0,
    add(amount = 1) {
      if (sum === 0)
        setImmediate(() => {
          sum = 0
        })
      sum += amount
      meter.most = Math.max(meter.most, sum)
    }
  }
  return meter
}

export function numbered(count, prefix = 'key') {
  return Array.from({ length: count }, (_, i) => ({
    key: `${prefix}/${String(i).padStart(7, '0')}`,
    value: `value ${i}`
  }))
}

export async function stateOf(mesh, name) {
  return (await mesh.status()).peers.find(peer => peer.name === name)?.state
}

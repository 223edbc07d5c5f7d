import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'

const MAIN = fileURLToPath(new URL('reaper-main.js', import.meta.url))

/**
 * A small process that cleans up after a test runner which is killed. A child that is paused, or
 * whose application is busy, cannot notice that its parent has gone.
 */
export class Reaper {
  readonly #process: ChildProcess
  readonly #exited: Promise<unknown>

  /** It deletes `dirs` as it ends. */
  constructor(dirs: readonly string[]) {
    // Detached, so that a signal to the runner's whole group misses it.
    this.#process = spawn(process.execPath, [MAIN, ...dirs], {
      detached: true,
      // What is to be preloaded or debugged is not this.
      env: { ...process.env, NODE_OPTIONS: '' },
      windowsHide: true,
      stdio: ['pipe', 'ignore', 'ignore']
    })
    this.#process.stdin?.on('error', () => {})
    this.#exited = once(this.#process, 'exit').catch(() => {})
    this.#process.unref()
  }

  /** Returns the function to call once that process has ended. */
  watch(pid: number): () => void {
    this.#process.stdin?.write(`${pid}\n`)
    return () => this.#process.stdin?.write(`${-pid}\n`)
  }

  async stop(): Promise<void> {
    this.#process.ref()
    this.#process.stdin?.end()
    await this.#exited
  }
}

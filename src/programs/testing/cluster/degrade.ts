// Makes this process slow, from the outside of its store and its sockets.
import { Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Store } from '../../../core/runtime/store.js'
import type { Degradation } from '../degradation.js'

let degradation: Degradation = {}
let onChange = new AbortController()

export function degrade(next: Degradation): void {
  degradation = next
  onChange.abort()
  onChange = new AbortController()
  if ((next.linkMs ?? next.bytesPerSecond) !== undefined) slowDownSockets()
}

async function extraSyncTime(): Promise<void> {
  const startedMs = performance.now()
  for (;;) {
    const leftMs = startedMs + (degradation.diskMs ?? 0) - performance.now()
    if (leftMs <= 0) return
    await sleep(Math.min(leftMs, 2 ** 30), undefined, onChange).catch(() => {})
  }
}

/** As on a disk, one sync runs at a time, and the writes that come meanwhile share the next. */
export function slowDownDisk(store: Store): void {
  const write = store.write.bind(store)
  let last: Promise<void> | undefined
  let isJoinable = false
  const nextSync = (): Promise<void> => {
    if (last !== undefined && isJoinable) return last
    isJoinable = true
    const sync = (last ?? Promise.resolve()).then(async () => {
      isJoinable = false
      await extraSyncTime()
      if (last === sync) last = undefined
    })
    return (last = sync)
  }
  store.write = async (writes, records) => {
    await write(writes, records)
    const needsSync = writes.keys.length + records.length > 0 && degradation.diskMs !== undefined
    await (needsSync ? nextSync() : last)
  }
}

type Send = (this: Socket, ...given: unknown[]) => unknown

let areSocketsSlowed = false
/** When the link has sent all that it was given, and what is on its way, in order. */
let freeAtMs = 0
let delivered: Promise<void> | undefined

/** All TCP sockets share one queue without a limit, as behind a modem with a large buffer. */
function slowDownSockets(): void {
  if (areSocketsSlowed) return
  areSocketsSlowed = true
  const methods = Socket.prototype as unknown as Record<'write' | 'end', Send>
  for (const name of ['write', 'end'] as const) {
    const send = methods[name]
    methods[name] = function (...given) {
      const { linkMs = 0, bytesPerSecond = Infinity } = degradation
      const isHealthy = linkMs === 0 && bytesPerSecond === Infinity && delivered === undefined
      if (isHealthy || this.remotePort === undefined) return send.apply(this, given)
      const bytes = (given[0] as { length?: number } | undefined)?.length ?? 0
      freeAtMs = Math.max(freeAtMs, performance.now()) + (1000 * bytes) / bytesPerSecond
      deliverAt(freeAtMs + linkMs, () => this.writable && send.apply(this, given))
      return name === 'write' ? true : this
    }
  }
}

function deliverAt(dueMs: number, send: () => unknown): void {
  const delivery = (delivered ?? Promise.resolve()).then(async () => {
    if (dueMs > performance.now()) await sleep(dueMs - performance.now())
    send()
    if (delivered === delivery) delivered = undefined
  })
  delivered = delivery
}

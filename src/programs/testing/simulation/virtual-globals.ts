// Makes the process's clocks and chance the simulation's, so that code which uses them replays.
// A run never lets the event loop turn, so no other code of the process meets these.
import nodeCrypto from 'node:crypto'
import { syncBuiltinESMExports } from 'node:module'
import { format } from 'node:util'
import { paceAfresh } from '../../../layers/pace.js'
import { dropNonces } from '../../../model/keys/cipher.js'
import { setSimulated } from '../../../platform/system.js'
import { EPOCH_MS } from './process.js'
import type { Stage } from './stage.js'

const CONSOLE_METHODS = ['log', 'info', 'debug', 'warn', 'error'] as const

/** Returns the function that puts everything back. */
export function virtualizeGlobals(stage: Stage, random: () => number): () => void {
  const { world } = stage.mesh
  const undo = [paceAfresh(), dropNonces, () => setSimulated(undefined)]
  const replace = (object: object, members: Record<string, unknown>): void => {
    for (const [name, value] of Object.entries(members)) {
      const real = Object.getOwnPropertyDescriptor(object, name)
      const { enumerable } = real ?? {}
      Object.defineProperty(object, name, { value, enumerable, configurable: true, writable: true })
      undo.push(() =>
        real ? Object.defineProperty(object, name, real) : Reflect.deleteProperty(object, name)
      )
    }
  }

  const now = (): number => EPOCH_MS + Math.floor(world.now)
  replace(Date, { now })
  replace(globalThis, { Date: dateAt(now) })
  replace(performance, { now: () => world.now, timeOrigin: EPOCH_MS })
  replace(process, { hrtime: hrtimeAt(() => world.now) })

  const chance = cryptoOf(random)
  const { randomBytes, randomFillSync, randomUUID } = chance
  replace(Math, { random })
  replace(crypto, { getRandomValues: randomFillSync, randomUUID })
  replace(nodeCrypto, chance)
  syncBuiltinESMExports()
  dropNonces()
  setSimulated({
    soon: run => void world.after(0.01, run),
    after: (ms, run) => stage.after(ms, run),
    randomBytes
  })

  // A test runner's console does I/O, so what is printed waits for the end of the run.
  const printed: Array<[(typeof CONSOLE_METHODS)[number], string]> = []
  for (const method of CONSOLE_METHODS) {
    replace(console, {
      [method]: (...args: unknown[]) => void printed.push([method, format(...args)])
    })
  }

  return () => {
    for (const step of undo) step()
    syncBuiltinESMExports()
    for (const [method, text] of printed) console[method](text)
  }
}

function dateAt(now: () => number): DateConstructor {
  return new Proxy(Date, {
    apply: Real => new Real(now()).toString(),
    construct: (Real, args, target) =>
      Reflect.construct(Real, args.length === 0 ? [now()] : args, target) as Date
  })
}

function hrtimeAt(nowMs: () => number): NodeJS.HRTime {
  const nanos = (): number => Math.round(nowMs() * 1e6)
  const hrtime = ([seconds, rest]: [number, number] = [0, 0]): [number, number] => {
    const since = nanos() - seconds * 1e9 - rest
    return [Math.floor(since / 1e9), since % 1e9]
  }
  return Object.assign(hrtime, { bigint: () => BigInt(nanos()) })
}

/** The functions of `node:crypto` that draw at random. */
function cryptoOf(random: () => number) {
  /** Each may be given a callback last, in place of returning. */
  const orCallBack =
    <T>(draw: (...numbers: number[]) => T) =>
    (...args: unknown[]): T => {
      const callback = args.find(arg => typeof arg === 'function')
      const result = draw(...(args.filter(arg => arg !== callback) as number[]))
      if (callback !== undefined) process.nextTick(callback, null, result)
      return result
    }
  const randomFillSync = <T extends ArrayBufferView | ArrayBuffer>(
    target: T,
    offset = 0,
    size?: number
  ): T => {
    const width = (target as Partial<Uint8Array>).BYTES_PER_ELEMENT ?? 1
    const whole = ArrayBuffer.isView(target)
      ? new Uint8Array(target.buffer, target.byteOffset, target.byteLength)
      : new Uint8Array(target)
    const bytes = whole.subarray(
      offset * width,
      size === undefined ? size : (offset + size) * width
    )
    for (let i = 0; i < bytes.length; i++) bytes[i] = random() * 256
    return target
  }
  const hex = (): string => Math.floor(random() * 16).toString(16)
  return {
    randomFillSync,
    randomBytes: orCallBack(length => randomFillSync(Buffer.alloc(length))),
    randomInt: orCallBack((...bounds) => {
      const [least, above] = bounds.length === 1 ? [0, bounds[0]] : bounds
      return least + Math.floor(random() * (above - least))
    }),
    randomUUID: () => 'xxxxxxxx-xxxx-4xxx-8xxx-xxxxxxxxxxxx'.replaceAll('x', hex)
  }
}

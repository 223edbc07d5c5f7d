// What a client needs of its runtime, done the fastest way that Node has. A bundler for browsers
// takes system.browser.ts in its place (see "browser" in package.json), so all that a client
// imports gets these from here, and never from `Buffer`, `setImmediate` or a `node:` module.
import { createHash, createHmac, randomFillSync, timingSafeEqual } from 'node:crypto'
import { setMaxListeners } from 'node:events'
import * as threads from 'node:worker_threads'

export type Timer = ReturnType<typeof setTimeout>
type TextForm = 'hex' | 'base64url' | 'latin1' | 'utf8'

/** What a simulation gives the layers in place of the real turns, timers and chance. */
interface Simulated {
  soon: typeof soon
  after: typeof after
  randomBytes: typeof randomBytes
}

let simulated: Simulated | undefined

export function setSimulated(next: Simulated | undefined): void {
  simulated = next
}

/** Calls `run` in a later turn of the event loop, with no other microtask queued. */
export function soon(run: () => void): void {
  if (simulated === undefined) setImmediate(run)
  else simulated.soon(run)
}

/**
 * Calls `run` after `ms`, unless the function returned is called first. It is the timer for layers,
 * since a simulation refuses `setTimeout`.
 */
export function after(ms: number, run: () => void): () => void {
  if (simulated !== undefined) return simulated.after(ms, run)
  const timer = setTimeout(run, ms)
  return () => clearTimeout(timer)
}

/** Lets the process exit while `timer` runs. */
export function unref(timer: Timer): Timer {
  // Some versions of Deno give a number.
  return typeof timer === 'object' ? timer.unref() : timer
}

/**
 * libp2p's peer store never closes its BroadcastChannel, and only calls `unref` if there is one.
 * Deno has that on the class in `node:worker_threads` alone, so its process would never end.
 */
export function supplyChannelUnref(): void {
  if (!('BroadcastChannel' in globalThis)) return
  const { prototype } = BroadcastChannel
  if ('unref' in prototype) return
  const unref = Object.getOwnPropertyDescriptor(threads.BroadcastChannel.prototype, 'unref')
  if (unref !== undefined) Object.defineProperty(prototype, 'unref', unref)
}

/** Node warns of a leak at the eleventh. */
export function allowManyListeners(signal: AbortSignal): void {
  setMaxListeners(Infinity, signal)
}

/** Not cleared, and perhaps part of a larger buffer. */
export function allocate(length: number): Uint8Array {
  return Buffer.allocUnsafe(length)
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  return Buffer.concat(parts)
}

/** The same memory, as the type that this runtime reads fastest. */
export function viewOf(bytes: Uint8Array): Uint8Array {
  return bufferOf(bytes)
}

function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}

export function textOf(bytes: Uint8Array, form: TextForm): string {
  return bufferOf(bytes).toString(form)
}

/** What is not base64url gives bytes that do not read back as `text`. */
export function bytesOf(text: string, form: Exclude<TextForm, 'hex'>): Uint8Array {
  return Buffer.from(text, form)
}

export function writeLatin1(target: Uint8Array, text: string, at: number): void {
  bufferOf(target).write(text, at, 'latin1')
}

export function utf8Length(text: string): number {
  return Buffer.byteLength(text)
}

export function randomBytes(length: number): Uint8Array {
  return simulated?.randomBytes(length) ?? randomFillSync(Buffer.allocUnsafeSlow(length))
}

export function sha256(bytes: Uint8Array): Uint8Array {
  return createHash('sha256').update(bytes).digest()
}

interface Hash {
  update: (bytes: Uint8Array) => unknown
  digest: () => Uint8Array
}

export function sha256Stream(): Hash {
  return createHash('sha256')
}

export function hmacSha256(key: Uint8Array, bytes: Uint8Array): Uint8Array {
  return createHmac('sha256', key).update(bytes).digest()
}

/** Takes as long wherever they differ. */
export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && timingSafeEqual(a, b)
}

// system.ts for a page or a worker. Its comments apply here too.
import { hmac } from '@noble/hashes/hmac.js'
import { sha256 as hash } from '@noble/hashes/sha2.js'
import { bytesToHex } from '@noble/hashes/utils.js'
import { fromArray, toArray } from '../model/keys/bytes.js'
import type * as System from './system.js'

type Same<Name extends keyof typeof System> = (typeof System)[Name]

/** The most that `getRandomValues` fills at once. */
const RANDOM_BYTES_AT_ONCE = 65_536

const encoder = new TextEncoder()
const decoder = new TextDecoder('utf-8', { ignoreBOM: true })
const waiting = new Map<number, () => void>()
let lastNumber = 0
let channel: MessageChannel | undefined

// No simulation runs in a page.
export const setSimulated: Same<'setSimulated'> = () => {}

// A message, since a timer waits 4 ms when nested, and a second or more in a hidden tab.
export const soon: Same<'soon'> = run => {
  if (channel === undefined) {
    channel = new MessageChannel()
    channel.port1.onmessage = ({ data: number }: MessageEvent<number>) => {
      const due = waiting.get(number)
      waiting.delete(number)
      due?.()
    }
  }
  waiting.set(++lastNumber, run)
  channel.port2.postMessage(lastNumber)
}

export const after: Same<'after'> = (ms, run) => {
  const timer = setTimeout(run, ms)
  return () => clearTimeout(timer)
}

export const unref: Same<'unref'> = timer => timer

export const supplyChannelUnref: Same<'supplyChannelUnref'> = () => {}

export const allowManyListeners: Same<'allowManyListeners'> = () => {}

export const allocate: Same<'allocate'> = length => new Uint8Array(length)

export const concat: Same<'concat'> = parts => {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0))
  let at = 0
  for (const part of parts) {
    whole.set(part, at)
    at += part.length
  }
  return whole
}

export const viewOf: Same<'viewOf'> = bytes => bytes

export const textOf: Same<'textOf'> = (bytes, form) => {
  if (form === 'utf8') return decoder.decode(bytes)
  if (form === 'hex') return bytesToHex(bytes)
  if (form === 'latin1') return fromArray(bytes)
  return btoa(fromArray(bytes)).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '')
}

export const bytesOf: Same<'bytesOf'> = (text, form) => {
  if (form === 'utf8') return encoder.encode(text)
  if (form === 'latin1') return toArray(text)
  try {
    return toArray(atob(text.replaceAll('-', '+').replaceAll('_', '/')))
  } catch {
    return new Uint8Array()
  }
}

export const writeLatin1: Same<'writeLatin1'> = (target, text, at) => {
  for (let i = 0; i < text.length; i++) target[at + i] = text.charCodeAt(i)
}

export const utf8Length: Same<'utf8Length'> = text => encoder.encode(text).length

export const randomBytes: Same<'randomBytes'> = length => {
  const bytes = new Uint8Array(length)
  for (let at = 0; at < length; at += RANDOM_BYTES_AT_ONCE) {
    crypto.getRandomValues(bytes.subarray(at, at + RANDOM_BYTES_AT_ONCE))
  }
  return bytes
}

export const sha256: Same<'sha256'> = bytes => hash(bytes)

export const sha256Stream: Same<'sha256Stream'> = () => hash.create()

export const hmacSha256: Same<'hmacSha256'> = (key, bytes) => hmac(hash, key, bytes)

export const sameBytes: Same<'sameBytes'> = (a, b) =>
  a.length === b.length && a.reduce((differing, byte, i) => differing | (byte ^ b[i]), 0) === 0

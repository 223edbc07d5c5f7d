// The values of an encrypted space: a byte of version, a random nonce, and then XChaCha20-Poly1305
// of the value. The stored key, which starts with its space, is the associated data.
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js'
import { isUint8Array } from '../../built-ins.js'
import { invalid, RangemeshError } from '../../errors.js'
import { type Bytes, fromArray } from './bytes.js'
import { kindOf } from './encodings.js'
import { copyInto } from './latin1.js'
import { printable } from './spaces.js'

const VERSION = '\x01'
const SECRET_BYTES = 32
const NONCE_BYTES = 24
const TAG_BYTES = 16
/** What encryption adds to each value. */
export const CIPHER_BYTES = VERSION.length + NONCE_BYTES + TAG_BYTES

/** Drawn many at a time, since one call costs half as much as encrypting a short value. */
const nonces = new Uint8Array(256 * NONCE_BYTES)
let used = nonces.length

/** A simulation calls this as it begins and ends: its nonces are seeded, and must stay in it. */
export function dropNonces(): void {
  used = nonces.length
}

function nextNonce(): Uint8Array {
  if (used === nonces.length) {
    // eslint-disable-next-line no-restricted-globals -- No path of the core depends on a nonce.
    crypto.getRandomValues(nonces)
    used = 0
  }
  return nonces.subarray(used, (used += NONCE_BYTES))
}

/** Most values are worked on here, since a new array takes a quarter as long as the cipher. */
const scratch = new Uint8Array(16_384)

/** The bytes of `key` and of `value`, and after them room for `length` more. */
function layOut(key: Bytes, value: Bytes, length: number): Uint8Array[] {
  // The cipher is fastest on whole words.
  const valueAt = 4 * Math.ceil(key.length / 4)
  const roomAt = valueAt + 4 * Math.ceil(value.length / 4)
  const end = roomAt + length
  const all = end <= scratch.length ? scratch : new Uint8Array(end)
  copyInto(all, key, 0)
  copyInto(all, value, valueAt)
  return [
    all.subarray(0, key.length),
    all.subarray(valueAt, valueAt + value.length),
    all.subarray(roomAt, end)
  ]
}

function checkSecret(secret: unknown): Uint8Array {
  // A copy, which the caller cannot change or wipe.
  if (isUint8Array(secret) && secret.length === SECRET_BYTES) return Uint8Array.from(secret)
  throw invalid(
    `A secret is a Uint8Array of ${SECRET_BYTES} random bytes, not ${isUint8Array(secret) ? `${secret.length} bytes` : kindOf(secret)}. Make one with crypto.getRandomValues(new Uint8Array(${SECRET_BYTES})).`
  )
}

export class Cipher {
  /** The first encrypts, and any decrypts. */
  readonly #secrets: Uint8Array[]

  /** Takes the option `secret` as a user gave it. */
  constructor(secret: unknown) {
    this.#secrets = Array.from(Array.isArray(secret) ? secret : [secret], checkSecret)
    if (this.#secrets.length === 0) throw invalid('The list of secrets is empty.')
  }

  encrypt(key: Bytes, value: Bytes): Bytes {
    const nonce = nextNonce()
    const [data, plain, body] = layOut(key, value, value.length + TAG_BYTES)
    xchacha20poly1305(this.#secrets[0], nonce, data).encrypt(plain, body)
    return VERSION + fromArray(nonce) + fromArray(body)
  }

  decrypt(key: Bytes, stored: Bytes): Bytes {
    if (stored.length >= CIPHER_BYTES && stored.startsWith(VERSION)) {
      const [data, sealed, plain] = layOut(
        key,
        stored.slice(VERSION.length),
        stored.length - CIPHER_BYTES
      )
      const [nonce, body] = [sealed.subarray(0, NONCE_BYTES), sealed.subarray(NONCE_BYTES)]
      for (const secret of this.#secrets) {
        try {
          return fromArray(xchacha20poly1305(secret, nonce, data).decrypt(body, plain))
        } catch {
          // The tag does not match under this secret.
        }
      }
    }
    throw new RangemeshError(
      'UNREADABLE',
      `No secret opens the value of ${JSON.stringify(printable(key))}. It was written under another secret or none, or has been changed, or copied from another key.`
    )
  }
}

import type { Bounds, Entry, SpaceOptions } from '../../api.js'
import { hasCode, invalid, messageOf, RangemeshError } from '../../errors.js'
import { MAX_KEY_BYTES, MAX_SPACE_NAME_BYTES, MAX_VALUE_BYTES } from '../../limits.js'
import type { Bytes } from './bytes.js'
import { Cipher, CIPHER_BYTES } from './cipher.js'
import { BYTES, type Encoding, KEY_ENCODINGS, kindOf, UTF8, VALUE_ENCODINGS } from './encodings.js'
import { after, intersect, type Range, withPrefix } from './range.js'
import { PLAIN_PREFIX, prefixOf, printable, userPrefixOf } from './spaces.js'

/** Translates between the keys and values of one space and what is stored. */
export class Codec<K = unknown, V = unknown> {
  readonly #prefix: Bytes
  readonly #keys: Encoding<K>
  readonly #values: Encoding<V>
  readonly #maxKeyBytes: number
  #cipher: Cipher | undefined

  constructor(prefix: Bytes, keys: Encoding<K>, values: Encoding<V>, maxKeyBytes = MAX_KEY_BYTES) {
    this.#prefix = prefix
    this.#keys = keys
    this.#values = values
    this.#maxKeyBytes = maxKeyBytes
  }

  get prefix(): Bytes {
    return this.#prefix
  }

  get isEncrypted(): boolean {
    return this.#cipher !== undefined
  }

  /** The same space, with its values encrypted. Takes the option `secret` as a user gave it. */
  withSecret(secret: unknown): Codec<K, V> {
    const codec = new Codec(this.#prefix, this.#keys, this.#values, this.#maxKeyBytes)
    codec.#cipher = new Cipher(secret)
    return codec
  }

  key(key: K): Bytes {
    const bytes = this.#keys.encode(key, 'key')
    if (bytes.length > this.#maxKeyBytes) {
      throw new RangemeshError(
        'TOO_LARGE',
        `A key may take ${MAX_KEY_BYTES} bytes; this one takes ${bytes.length}. Use a shorter key, or a hash of it.`
      )
    }
    return this.#prefix + bytes
  }

  /** What is stored for `value` under the stored `key`. */
  value(key: Bytes, value: V): Bytes {
    return this.encrypt(key, this.plain(value))
  }

  /** The bytes of a value, before any encryption. */
  plain(value: V): Bytes {
    const bytes = this.#values.encode(value, 'value')
    const most = MAX_VALUE_BYTES - (this.isEncrypted ? CIPHER_BYTES : 0)
    if (bytes.length > most) {
      const limit = this.isEncrypted ? `1 MiB, less ${CIPHER_BYTES} for encryption` : '1 MiB'
      throw new RangemeshError(
        'TOO_LARGE',
        `A value may take ${most} bytes (${limit}); this one takes ${bytes.length}. Split it over several keys.`
      )
    }
    return bytes
  }

  encrypt(key: Bytes, plain: Bytes): Bytes {
    return this.#cipher === undefined ? plain : this.#cipher.encrypt(key, plain)
  }

  decrypt(key: Bytes, stored: Bytes): Bytes {
    return this.#cipher === undefined ? stored : this.#cipher.decrypt(key, stored)
  }

  range({ gt, gte, lt, lte, prefix }: Bounds<K>): Range {
    const stored = (bound: K, what: string): Bytes =>
      this.#prefix + this.#keys.encode(bound, `bound "${what}"`)
    let range = withPrefix(prefix === undefined ? this.#prefix : stored(prefix, 'prefix'))
    if (gt !== undefined) range = intersect(range, { low: after(stored(gt, 'gt')), high: null })
    if (gte !== undefined) range = intersect(range, { low: stored(gte, 'gte'), high: null })
    if (lt !== undefined) range = intersect(range, { low: '', high: stored(lt, 'lt') })
    if (lte !== undefined) range = intersect(range, { low: '', high: after(stored(lte, 'lte')) })
    return range
  }

  toKey(key: Bytes): K {
    return decoded(this.#keys, key.slice(this.#prefix.length), 'The key', key)
  }

  toValue(key: Bytes, value: Bytes | undefined): V | undefined {
    if (value === undefined) return undefined
    return decoded(this.#values, this.decrypt(key, value), 'The value of', key)
  }

  toEntry(key: Bytes, value: Bytes): Entry<K, V> {
    return { key: this.toKey(key), value: this.toValue(key, value) as V }
  }

  /** `isAscii` may be true if all the bytes are known to be. As text, those need no decoding. */
  toEntries(
    keys: readonly Bytes[],
    values: readonly Bytes[],
    isAscii: boolean
  ): Array<Entry<K, V>> {
    const isText = this.#keys === UTF8 && this.#values === UTF8 && !this.isEncrypted
    if (!(isAscii && isText)) return keys.map((key, i) => this.toEntry(key, values[i]))
    const from = this.#prefix.length
    return keys.map((key, i) => ({ key: key.slice(from) as K, value: values[i] as V }))
  }
}

/** `subject` and the stored `key` say in an error what did not fit. */
function decoded<T>(encoding: Encoding<T>, bytes: Bytes, subject: string, key: Bytes): T {
  try {
    return encoding.decode(bytes)
  } catch (cause) {
    if (!hasCode(cause, 'INVALID_ARGUMENT')) throw cause
    throw invalid(
      `${subject} ${JSON.stringify(printable(key))} cannot be read. ${messageOf(cause)}`
    )
  }
}

export const PLAIN_CODEC = new Codec(PLAIN_PREFIX, UTF8, UTF8)
export const RAW_CODEC = new Codec('', BYTES, BYTES, MAX_KEY_BYTES + MAX_SPACE_NAME_BYTES + 2)

function pick(
  encodings: Record<string, Encoding>,
  option: string,
  name: unknown = 'utf8'
): Encoding {
  if (typeof name === 'string' && Object.hasOwn(encodings, name)) return encodings[name]
  throw invalid(
    `The option "${option}" must be one of ${Object.keys(encodings).join(', ')}, not ${typeof name === 'string' ? JSON.stringify(name) : kindOf(name)}.`
  )
}

const OPTIONS = ['keys', 'values', 'secret']
const OF_LAYER = Symbol.for('rangemesh.layer')

/** The options with which tables and facts open their own spaces, whose names are reserved. */
export function ofLayer<Options extends SpaceOptions>(options: Options): Options {
  return { ...options, [OF_LAYER]: true }
}

export function codecOf<K, V>(name: string, options: SpaceOptions = {}): Codec<K, V> {
  if (typeof options !== 'object' || options === null) {
    throw invalid(`The options of a space are an object, not ${kindOf(options)}.`)
  }
  const unknown = Object.keys(options).find(option => !OPTIONS.includes(option))
  if (unknown !== undefined) {
    throw invalid(`A space has no option "${unknown}". Its options are ${OPTIONS.join(', ')}.`)
  }
  const codec = new Codec(
    OF_LAYER in options ? prefixOf(name) : userPrefixOf(name),
    pick(KEY_ENCODINGS, 'keys', options.keys),
    pick(VALUE_ENCODINGS, 'values', options.values)
  ) as Codec<K, V>
  // Also if it is undefined: a secret that failed to load must not lead to plain text.
  return 'secret' in options ? codec.withSecret(options.secret) : codec
}

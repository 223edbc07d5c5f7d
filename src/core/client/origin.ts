// An open space carries its codec, so that a transaction or a snapshot can take it in place of a
// name and encodings.
import type { SpaceOptions } from '../../api.js'
import { invalid } from '../../errors.js'
import { type Codec, codecOf } from '../../model/keys/codec.js'
import { kindOf } from '../../model/keys/encodings.js'
import type { Client } from './client.js'

/** A property, so that it goes with the methods when a space is spread into another object. */
const ORIGIN = Symbol('rangemesh.space')

interface Origin {
  codec: Codec
  meshId: string | undefined
}

export function originOf<K, V>({ meshId }: Client, codec: Codec<K, V>): object {
  return { [ORIGIN]: { codec, meshId } }
}

/** Lets `standIn` pass for the space that `current` gives. */
export function lendOrigin<T extends object>(standIn: T, current: () => object): T {
  return Object.defineProperty(standIn, ORIGIN, {
    get: (): unknown => Reflect.get(current(), ORIGIN)
  })
}

/** Undefined for what is no handle or space. */
export function codecIn(space: unknown): Codec | undefined {
  return (Reflect.get(Object(space), ORIGIN) as Origin | undefined)?.codec
}

/** For the arguments of `space` in a transaction or a snapshot of `client`. */
export function codecFor(client: Client, space: unknown, options?: SpaceOptions): Codec {
  if (typeof space !== 'object' || space === null) return codecOf(space as string, options)
  const origin = Reflect.get(space, ORIGIN) as Origin | undefined
  if (origin === undefined) {
    throw invalid(`space takes a name, or a space of a peer or a client, not ${kindOf(space)}.`)
  }
  if (origin.meshId !== client.meshId) {
    throw invalid('That space is of another mesh. A transaction or a snapshot covers only one.')
  }
  if (options !== undefined) throw invalid('An open space brings its own options. Give it alone.')
  return origin.codec
}

import { invalid } from '../../errors.js'
import { encodeTuple } from '../../model/keys/tuple.js'
import { bytesOf, randomBytes, sha256, textOf } from '../../platform/system.js'
import { MAX_ID_CHARS } from './limits.js'

const ID_BYTES = 12

/** Stands for an object. Two references mean the same object if their ids are equal. */
export class ObjectRef {
  readonly id: string

  constructor(id: string) {
    if (typeof id !== 'string' || id === '' || id.length > MAX_ID_CHARS) {
      throw invalid(
        `An object's id is a string of 1 to ${MAX_ID_CHARS} characters. Take it from the \`id\` of a reference.`
      )
    }
    this.id = id
  }

  toString(): string {
    return this.id
  }
}

export function randomObject(): ObjectRef {
  return new ObjectRef(textOf(randomBytes(ID_BYTES), 'hex'))
}

/**
 * The object that an import keeps under `key`. A hash spreads as evenly as a random id, and needs
 * no index to be found again.
 */
export function importedObject(category: string, key: string): ObjectRef {
  const digest = sha256(bytesOf(encodeTuple([category, key]), 'latin1'))
  return new ObjectRef(textOf(digest.subarray(0, ID_BYTES), 'hex'))
}

export function idOf(object: ObjectRef): string {
  if (!(object instanceof ObjectRef)) {
    throw invalid('Expected an object reference. Get one from tx.create(), a query, or db.ref(id).')
  }
  return object.id
}

import type { Mesh } from '../../api.js'
import { invalid } from '../../errors.js'

interface Registry<T> {
  set: (handle: Mesh, value: T) => void
  get: (handle: Mesh) => T
}

/** Keeps something for each handle, out of the reach of its user. */
export function registry<T>(): Registry<T> {
  const values = new WeakMap<object, T>()
  return {
    set: (handle, value) => {
      values.set(handle, value)
    },
    get(handle) {
      // `record` gives an object that inherits from the handle.
      const value = values.get(handle) ?? values.get(Object.getPrototypeOf(handle ?? {}) as object)
      if (value === undefined) {
        throw invalid(
          'Expected a peer or a client. Get one from createPeer() or connect(), and await it.'
        )
      }
      return value
    }
  }
}

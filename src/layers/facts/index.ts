import type { Mesh } from '../../api.js'
import type { Facts } from './api.js'
import { Database } from './database.js'

export type {
  Conditions,
  Constraint,
  Facts,
  FactsTransaction,
  Match,
  Relationship,
  Value
} from './api.js'
export { ObjectRef } from './object-ref.js'

/** The database of facts called `name`. It needs no creating and no closing. */
export function facts(handle: Mesh, name: string): Facts {
  return new Database(handle, name)
}

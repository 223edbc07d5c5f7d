import type { CallOptions } from '../../api.js'
import { withPrefix } from '../../model/keys/range.js'
import { NAMED_SPACES, spaceOf } from '../../model/keys/spaces.js'
import type { Client } from './client.js'
import { scanPages } from './walks.js'

/** The names of the spaces that hold a key, in order. It reads one key of each. */
export async function listSpaces(client: Client, options: CallOptions): Promise<string[]> {
  const names: string[] = []
  const firstFrom = async (low: string): Promise<string | undefined> => {
    const rest = { low, high: NAMED_SPACES.high }
    for await (const { keys } of scanPages(client, rest, false, () => 1, options)) {
      if (keys.length > 0) return keys[0]
    }
    return undefined
  }
  for (let key = await firstFrom(NAMED_SPACES.low); key !== undefined;) {
    names.push(spaceOf(key))
    const { high } = withPrefix(key.slice(0, key.indexOf('\x00') + 1 || undefined))
    key = high === null ? undefined : await firstFrom(high)
  }
  return names
}

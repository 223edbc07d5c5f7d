import { isUnreadable } from '../../errors.js'
import { BEAT_MS } from '../../limits.js'
import type { Lifetime } from './lifetime.js'

/** Does `work` again for as long as it meets a read that fails. Undefined once `life` is over. */
export async function untilReadable<T>(
  life: Lifetime,
  work: () => T | Promise<T>
): Promise<T | undefined> {
  while (!life.stopped) {
    try {
      return await work()
    } catch (error) {
      if (!isUnreadable(error)) throw error
      await life.sleep(BEAT_MS)
    }
  }
  return undefined
}

import { setFlagsFromString } from 'node:v8'
import type { Entry, Space } from '../../api.js'
import type { Call } from './mesh.js'
import { note, withProgress } from './output.js'
import { counted } from './text.js'

/** Loads `entries` with a progress bar. If that fails part-way, says how far it came. */
export async function loadWithProgress<K, V>(
  space: Pick<Space<K, V>, 'load'>,
  entries: AsyncIterable<Entry<K, V>>,
  call: Call,
  noun: string,
  share: () => number | undefined
): Promise<number> {
  // Little is alive at any moment, but on a large machine V8 lets the heap grow to four times that
  // before it collects.
  setFlagsFromString('--heap-growing-percent=25')
  let written = 0
  try {
    return await withProgress(
      () => ({ text: `${counted(written, noun)} written`, share: share() }),
      async () =>
        await space.load(entries, {
          ...call,
          onProgress: count => {
            written = count
          }
        })
    )
  } catch (error) {
    note(
      `Stopped after writing at least ${counted(written, noun)}. It is safe to run the command again.`
    )
    throw error
  }
}

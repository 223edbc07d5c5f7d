import type { AbstractSnapshot } from 'abstract-level'
import type { Page, PageOptions, PinnedStore } from '../../core/runtime/store.js'
import type { Bytes } from '../../model/keys/bytes.js'
import type { Range } from '../../model/keys/range.js'
import type { OpenPins } from './open-pins.js'

interface Source {
  get: (key: Bytes, snapshot: AbstractSnapshot) => Bytes | undefined
  page: (range: Range, options: PageOptions, snapshot: AbstractSnapshot) => Promise<Page>
}

/** `source` as it was at `snapshot`, which is closed after the release and the last page. */
export function pinnedStore(
  source: Source,
  snapshot: AbstractSnapshot,
  pins: OpenPins,
  onLost?: () => void
): PinnedStore {
  // A snapshot that is closing waits for an iterator's current step, and refuses its next.
  let users = 1
  const leave = (): void => {
    if (--users === 0) void snapshot.close()
  }
  let isOpen = true
  const release = (): void => {
    if (!isOpen) return
    isOpen = false
    remove()
    leave()
  }
  const remove = pins.add(() => {
    release()
    onLost?.()
  })
  return {
    get: key => source.get(key, snapshot),
    page: (range, options) => {
      users++
      return source.page(range, options, snapshot).finally(leave)
    },
    release
  }
}

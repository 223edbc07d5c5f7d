// scan, count, clear and watch.
import type { Bounds } from '../../../api.js'
import { withCursor } from '../../../core/client/open-watch.js'
import { invalid } from '../../../errors.js'
import type { SpaceFlags } from '../mesh-flags.js'
import { withSpace } from '../mesh.js'
import { note, print, printJson, printResult, withProgress } from '../output.js'
import { inJson, KEY_SPELLINGS, shown } from '../../spellings-of-data.js'

type RangeFlags = SpaceFlags & Bounds

function boundsOf({ prefix, gt, gte, lt, lte }: RangeFlags): Bounds {
  return { prefix, gt, gte, lt, lte }
}

export async function scan(
  flags: RangeFlags & { reverse?: boolean; limit?: number }
): Promise<void> {
  await withSpace(flags, async (space, call) => {
    const options = { ...boundsOf(flags), reverse: flags.reverse, limit: flags.limit }
    for await (const { key, value } of space.scan(options, call)) {
      await (flags.json === true
        ? printJson({ key: inJson(key), value: inJson(value) })
        : print(shown(key), shown(value)))
    }
  })
}

export async function count(flags: RangeFlags): Promise<void> {
  await withSpace(flags, async (space, call) => {
    const keys = await withProgress(
      () => ({ text: 'Counting…' }),
      async () => await space.count(boundsOf(flags), call)
    )
    await printResult(flags, keys, String(keys))
  })
}

export async function clear(flags: RangeFlags & { all?: boolean }): Promise<void> {
  const given = Object.entries(boundsOf(flags)).filter(([, bound]) => bound !== undefined)
  if (flags.all !== true && given.length === 0) {
    throw invalid(
      'This would delete every key. Give a bound, such as --prefix, or --all if you mean it.'
    )
  }
  // An unset shell variable gives an empty bound, which would widen what is deleted.
  const keys = KEY_SPELLINGS[flags.keys ?? 'utf8']
  const isEmpty = (bound: unknown): boolean => bound === '' || keys.encode(bound, 'bound') === ''
  const [empty] = given.find(([, bound]) => isEmpty(bound)) ?? []
  if (empty !== undefined) {
    throw invalid(`--${empty} is empty. Give it a value or leave it out; --all deletes every key.`)
  }
  await withSpace(flags, async (space, call) => {
    await withProgress(
      () => ({ text: 'Deleting…' }),
      async () => {
        await space.clear(boundsOf(flags), call)
      }
    )
  })
}

export async function watch(
  flags: RangeFlags & { initial?: boolean; since?: string }
): Promise<void> {
  await withSpace(flags, async (space, call) => {
    const { initial, since } = flags
    const options = { ...boundsOf(flags), initial, since }
    const changes = await space.watch(flags.json === true ? withCursor(options) : options, call)
    note('Watching. Ctrl-C stops.')
    try {
      for await (const { type, key, value } of changes) {
        const cursor = 'cursor' in changes ? changes.cursor : undefined
        if (flags.json === true)
          await printJson({ type, key: inJson(key), value: inJson(value), cursor })
        else await print(...[type, key, value].filter(cell => cell !== undefined).map(shown))
      }
    } catch (error) {
      // Ctrl-C is how a watch is meant to end.
      if (!call.signal.aborted) throw error
    }
  })
}

// Intents travel and are stored in groups. All that a group's intents share is said once, and their
// keys and values are packed like those of any write.
import type { Bytes } from '../keys/bytes.js'
import { pack, unpackKeys } from '../keys/packed.js'
import type { Intent, IntentGroup } from './batch.js'

const areAlike = (a: Intent, b: Intent): boolean =>
  a.txn === b.txn &&
  a.anchor === b.anchor &&
  a.patienceMs === b.patienceMs &&
  a.passable === b.passable

/** Cuts `intents` into runs that can each be a group. */
export function runsOf(intents: readonly Intent[]): Intent[][] {
  const runs: Intent[][] = []
  for (const intent of intents) {
    const run = runs.at(-1)
    if (run !== undefined && areAlike(run[0], intent)) run.push(intent)
    else runs.push([intent])
  }
  return runs
}

/** All but their values. */
export function groupOf(run: readonly Intent[]): IntentGroup {
  const { txn, anchor, patienceMs, passable } = run[0]
  const keys = pack(run.map(intent => intent.key))
  return { txn, anchor, patienceMs, passable, keys, growths: run.map(it => it.growth ?? 0) }
}

/** Their values start at position `from`. */
export function intentsOf(
  { txn, anchor, patienceMs, passable, keys, growths }: IntentGroup,
  values: ReadonlyArray<Bytes | null>,
  from = 0
): Intent[] {
  return unpackKeys(keys).map((key, i) => {
    const value = values[from + i]
    return { kind: 'intent', key, txn, anchor, value, patienceMs, growth: growths[i], passable }
  })
}

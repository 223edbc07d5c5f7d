// The last step of a write: its changes against the constraints, and its changes to those.
import type { Transaction, Tuple } from '../../api.js'
import { RangemeshError } from '../../errors.js'
import type { Constraint } from './api.js'
import type { Home } from './home.js'
import { keysOf, trialKey } from './keys.js'
import { MAX_SUSPECTS } from './limits.js'
import { beyond, type Check, checksOf, readSchema, type Schema, writeSchema } from './schema.js'
import { type Trial, Untried } from './trial.js'
import { type Changes, firstViolation } from './violations.js'

/** By relation. Undefined stands for a constraint that is removed. */
export type Edits = Map<string, Constraint | undefined>

interface Ending {
  home: Home
  tx: Transaction<Tuple, Uint8Array>
  changes: Changes
  /** Only if the write changes constraints or sub-categories. */
  edits?: Edits
  trial?: Trial
  /** An object that the write is about. */
  near: string
}

export function edited(constraints: Constraint[], edits: Edits = new Map()): Constraint[] {
  const kept = constraints.filter(({ relation }) => !edits.has(relation))
  const all = [...kept, ...[...edits.values()].filter(each => each !== undefined)]
  return all.sort((a, b) => (a.relation < b.relation ? -1 : 1))
}

export async function enforce(ending: Ending): Promise<void> {
  const { home, tx, changes, edits } = ending
  if (edits !== undefined) return await alter(ending, edits)
  // The checks need not wait for the guard, which will most likely agree with what was last seen.
  let { schema } = home
  const [hash, guessed] = await Promise.all([
    home.guard(tx, ending.near),
    firstViolation(tx, schema.checks, changes)
  ])
  const isAsSeen = hash === schema.hash
  if (!isAsSeen) home.schema = schema = await readSchema(tx)
  const violation = isAsSeen ? guessed : await firstViolation(tx, schema.checks, changes)
  if (violation !== undefined) throw violation
  if (schema.trials.length === 0) return
  const trials = await standing(ending, schema)
  if (trials.length < schema.trials.length) writeSchema(tx, schema, { trials })
}

async function alter(ending: Ending, edits: Edits): Promise<void> {
  const { tx, changes } = ending
  const schema = await readSchema(tx)
  const constraints = edited(schema.constraints, edits)
  const checks = await checksOf(tx, constraints)
  const violation = await firstViolation(tx, checks, changes)
  if (violation !== undefined) throw violation
  const unproven = beyond(checks, schema.checks)
  if (unproven.length > 0) await prove(ending, schema, unproven)
  writeSchema(tx, schema, { constraints, checks, trials: await standing(ending, schema) })
}

/** The suspects are judged as this write leaves them, since it may be mending them. */
async function prove(
  { tx, changes, trial }: Ending,
  schema: Schema,
  checks: Check[]
): Promise<void> {
  const stands = trial !== undefined && schema.trials.some(({ id }) => id === trial.id)
  if (!stands || beyond(checks, trial.checks).length > 0) throw new Untried(checks)
  const present = await tx.getMany(trial.suspects.map(fact => keysOf(fact)[0]))
  const added = trial.suspects.filter((_, at) => present[at] !== undefined)
  const violation = await firstViolation(tx, checks, {
    ...changes,
    added,
    removed: [],
    fresh: new Set()
  })
  if (violation !== undefined) throw violation
  if (trial.isComplete) return
  throw new RangemeshError(
    'TOO_LARGE',
    `More than ${MAX_SUSPECTS} facts break the new constraint, which is too many to mend in the write that adds it. Mend them first.`
  )
}

/** The trials that this write leaves standing. */
async function standing(ending: Ending, { trials }: Schema): Promise<Schema['trials']> {
  const { home, tx, changes, trial } = ending
  const stands = async ({ id, checks }: Schema['trials'][number]): Promise<boolean> => {
    if (id === trial?.id) return true
    const [lease, violation] = await Promise.all([
      // Not in the transaction, which every renewal would make run again.
      home.space.get(trialKey(id)),
      firstViolation(tx, checks, changes)
    ])
    return lease !== undefined && violation === undefined
  }
  const verdicts = await Promise.all(trials.map(stands))
  return trials.filter((_, at) => verdicts[at])
}

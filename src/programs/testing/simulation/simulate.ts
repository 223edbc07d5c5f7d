import { setImmediate as nextTurn } from 'node:timers/promises'
import { inspect } from 'node:util'
import { isError } from '../../../built-ins.js'
import { onAbort } from '../../../core/client/abort.js'
import { invalid } from '../../../errors.js'
import {
  checkOptions,
  PEER_RULES,
  type Rules,
  settingsIn,
  YES_OR_NO
} from '../../../node/options.js'
import { seededRandom } from '../../simulator/seeded-random.js'
import { MESH_RULES } from '../mesh-rules.js'
import type { SimulatedWorld, SimulationOptions } from './api.js'
import { watchForEscapes } from './escapes.js'
import { openWorld } from './simulated-world.js'
import { Stage } from './stage.js'
import { virtualizeGlobals } from './virtual-globals.js'

type Story<T> = (world: SimulatedWorld) => T | Promise<T>

const MAX_SEED = 2 ** 32 - 1
const wholeFrom = (least: number): Rules[string] => [
  `a whole number from ${least} to ${MAX_SEED}`,
  value => Number.isInteger(value) && Number(value) >= least && Number(value) <= MAX_SEED
]
const RULES: Rules = {
  seed: wholeFrom(0),
  seeds: wholeFrom(1),
  faults: YES_OR_NO,
  ...MESH_RULES,
  signal: PEER_RULES.signal,
  timeout: PEER_RULES.timeout
}

/** A run has the process's clocks to itself, so runs take turns. */
let lastRun: Promise<unknown> = Promise.resolve()
let isRunning = false

/**
 * Runs `story` against the real core in virtual time, once for each seed. Resolves to what it last
 * returned. The error of a failure has `seed` and `timeline`.
 */
export async function simulate<T>(options: SimulationOptions, story: Story<T>): Promise<T> {
  checkOptions(options, 'simulate()', RULES)
  settingsIn(options)
  if (typeof story !== 'function') {
    throw invalid('simulate() takes a function after its options: simulate({}, async world => {}).')
  }
  if (isRunning) throw invalid('simulate() cannot run inside a simulation. Call it after this one.')
  const { seed: first = 1, seeds = 1 } = options
  for (let seed = first; ; seed++) {
    const run = lastRun.then(() => runSeed({ ...options, seed: seed % (MAX_SEED + 1) }, story))
    lastRun = run.catch(() => {})
    const result = await run
    if (seed === first + seeds - 1) return result
  }
}

async function runSeed<T>(
  options: SimulationOptions & { seed: number },
  story: Story<T>
): Promise<T> {
  const { seed, signal } = options
  // In a turn of its own, no microtask of other code is left to run inside the simulation.
  await nextTurn()
  signal?.throwIfAborted()
  const stage = new Stage(seed)
  const { world } = stage.mesh
  // A stream of its own: one more draw by the application does not move the faults.
  const random = seededRandom(~seed)
  const strays: unknown[] = []
  const stopCatching = catchStrayErrors(error => {
    strays.push(error)
    world.fail(error)
  })
  const undo = [virtualizeGlobals(stage, random), watchForEscapes(stage, options.timeout)]
  if (signal !== undefined) undo.push(onAbort(signal, () => world.fail(signal.reason)))
  isRunning = true
  const [outcome] = await Promise.allSettled([
    world.run(async () => story(await openWorld(stage, options, random)), Infinity)
  ])
  isRunning = false
  world.end()
  for (const step of undo.reverse()) step()
  // Node tells of unhandled rejections only as the turn ends.
  await nextTurn()
  stopCatching()
  signal?.throwIfAborted()
  if (outcome.status === 'fulfilled' && strays.length === 0) return outcome.value
  // A task that died unnoticed is the likely reason why the story then failed.
  throw withSeed(
    strays.length > 0 ? strays[0] : (outcome as PromiseRejectedResult).reason,
    seed,
    stage
  )
}

/** Errors that nobody awaits would reach the test runner without their seed. */
function catchStrayErrors(onError: (error: unknown) => void): () => void {
  const emitter: NodeJS.EventEmitter = process
  const undo = ['unhandledRejection', 'uncaughtException'].map(event => {
    const listeners = emitter.rawListeners(event) as Array<() => void>
    emitter.removeAllListeners(event).on(event, onError)
    return () => {
      emitter.off(event, onError)
      for (const listener of listeners) emitter.on(event, listener)
    }
  })
  return () => undo.forEach(step => step())
}

function withSeed(thrown: unknown, seed: number, { timeline, mesh }: Stage): Error {
  const error =
    isError(thrown) && Object.isExtensible(thrown)
      ? thrown
      : new Error(`The simulation threw ${inspect(thrown)}`, { cause: thrown })
  // Test runners print no more than the message and the stack.
  const { message: before, stack } = error
  const message = `${before.trimEnd()}\n\nSeed ${seed} failed after ${Math.round(mesh.world.now)} simulated ms. Replay it with { seed: ${seed} }, and see error.timeline.`
  const hidden = { configurable: true, writable: true }
  return Object.defineProperties(error, {
    message: { ...hidden, value: message },
    stack: {
      ...hidden,
      value: before === '' ? `${message}\n${stack}` : stack?.replace(before, () => message)
    },
    seed: { ...hidden, value: seed, enumerable: true },
    timeline: { ...hidden, value: timeline }
  })
}

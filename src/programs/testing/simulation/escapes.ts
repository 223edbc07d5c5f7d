// Ends a run that has left the simulation, or that will never end. A run is one turn of the event
// loop, so whatever asks for a later turn is the application's, and is never answered in time.
import { createHook } from 'node:async_hooks'
import { clearImmediate, clearTimeout } from 'node:timers'
import { invalid } from '../../../errors.js'
import type { Stage } from './stage.js'
import type { Machine } from './wire.js'

const CHANCE = /^(RANDOM|KEYGEN|KEYPAIRGEN)/
const IO =
  /^(FS|FILEHANDLE|DIRHANDLE|STATWATCHER|TCP|UDP|PIPECONNECT|PROCESS|GET|QUERY|HTTP|TLS|WORKER|UNDICI)/i
const HOUR_MS = 3_600_000
/** A client that waits for the mesh asks it far more often than this. */
const STALL_MS = 120_000

/** What a new resource of this type says of the code that made it, if that has escaped. */
function escapeBy(type: string): [how: string, advice: string] | undefined {
  if (type === 'Timeout' || type === 'Immediate') {
    return ['a real timer', "Use world.sleep(), and a call's timeout for AbortSignal.timeout()."]
  }
  if (CHANCE.test(type)) return ['real chance', 'Use world.random(), or the global crypto.']
  if (!IO.test(type)) return undefined
  return [
    `real I/O (${type})`,
    'Do that, and any import(), before simulate(); or use startCluster().'
  ]
}

function escaped(how: string, advice: string): Error {
  // The application's frames lie below many of Node's own.
  const { stackTraceLimit } = Error
  Error.stackTraceLimit = 40
  const error = invalid(
    `This code escaped the simulation by ${how}, which no seed can replay. ${advice}`
  )
  Error.captureStackTrace(error, escaped)
  Error.stackTraceLimit = stackTraceLimit
  error.stack = error.stack?.replace(/\n +at .*(node:internal|simulation.escapes\.js).*/g, '')
  return error
}

/** Returns the function that ends the watch. */
export function watchForEscapes(stage: Stage, timeoutMs: number | undefined): () => void {
  const { world, wire } = stage.mesh
  const cancels: Array<() => void> = []
  /** Native work, such as hashing, looks alike at its start whether or not it blocks. */
  let suspect: string | undefined

  const hook = createHook({
    init(_id, type, _trigger, resource) {
      // These go on within the turn.
      if (type === 'PROMISE' || type === 'TickObject' || type === 'Microtask') return
      if (type === 'Timeout') cancels.push(() => clearTimeout(resource as NodeJS.Timeout))
      if (type === 'Immediate') cancels.push(() => clearImmediate(resource as NodeJS.Immediate))
      const escape = escapeBy(type)
      if (escape !== undefined) world.fail(escaped(...escape))
      else if (type !== 'BLOBREADER') suspect = type
    }
  }).enable()

  const giveUp = (why: string): void => {
    const hint =
      suspect === undefined
        ? ''
        : ` It may have escaped the simulation by work outside JavaScript (${suspect}), such as crypto.subtle or a native store. Use the synchronous form.`
    world.fail(invalid(why + hint))
  }
  let askedAt = 0
  wire.on('asked', (_, { process }: Machine) => {
    if (process.isClient) askedAt = world.now
  })
  const look = (): void => {
    const limitMs = timeoutMs ?? HOUR_MS + stage.longestTimerMs
    if (world.now >= limitMs) {
      return giveUp(
        `The simulation has not ended after ${limitMs} simulated ms. If it needs longer, raise its timeout.`
      )
    }
    if (world.now - Math.max(askedAt, stage.lastTimerAt) >= STALL_MS) {
      return giveUp(
        'The simulation is stuck: nothing sleeps, and no client calls the mesh. It waits for a client that is paused or dead, or has escaped to a real timer or real I/O that began before it.'
      )
    }
    world.after(Math.min(STALL_MS / 4, limitMs - world.now), look)
  }
  look()

  return () => {
    hook.disable()
    for (const cancel of cancels) cancel()
  }
}

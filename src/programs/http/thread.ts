// What `door.ts` starts.
import { once } from 'node:events'
import { parentPort, workerData } from 'node:worker_threads'
import { hasCode } from '../../errors.js'
import type { DoorOptions, Opening } from './door.js'
import { serve } from './server.js'

const tell = (opening: Opening): void => parentPort!.postMessage(opening)

try {
  const { url, close } = await serve(workerData as DoorOptions)
  tell({ url })
  await once(parentPort!, 'message')
  await close()
} catch (error) {
  if (!hasCode(error, 'INVALID_ARGUMENT')) throw error
  tell({ refusal: error.message })
}
// In a thread this ends only the thread.
process.exit()

import { getHeapStatistics } from 'node:v8'
import { clamp } from '../../model/balance/loads.js'
import { NATIVE_GARBAGE_STEP_BYTES } from './limits.js'

/**
 * Holds each weight until a full collection, which is also when the native memory that it stands
 * for goes.
 */
const weights = new FinalizationRegistry(() => {})
let unreportedBytes = 0
let stepBytes = NATIVE_GARBAGE_STEP_BYTES.least

/**
 * classic-level frees a closed iterator's last page, and a closed batch, only in a full garbage
 * collection, and V8 does not know of them: a long scan would pile up a gigabyte. V8 does count
 * buffers, so a buffer that is never touched, and so takes no real memory, stands in for them.
 */
export function reportNativeGarbage(bytes: number): void {
  unreportedBytes += bytes
  if (unreportedBytes < stepBytes) return
  weights.register({}, Buffer.allocUnsafeSlow(unreportedBytes))
  unreportedBytes = 0
  // A collection costs as much as the heap is large, and most of that may be an application's.
  const { least, most } = NATIVE_GARBAGE_STEP_BYTES
  stepBytes = clamp(getHeapStatistics().used_heap_size, least, most)
}

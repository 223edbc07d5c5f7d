import type { CallOptions } from '../../api.js'
import { onAbort } from '../../core/client/layer-host.js'
import { RangemeshError } from '../../errors.js'
import { allowManyListeners } from '../../platform/system.js'

/**
 * The lifetime of a query: all that is started with `call` stops at `end()`, or when the outer
 * signal is aborted.
 */
export interface Scope {
  call: CallOptions & { signal: AbortSignal }
  end: () => void
}

export function openScope({ signal: outer, timeout }: CallOptions): Scope {
  outer?.throwIfAborted()
  const controller = new AbortController()
  // It has a listener for each worker and each page being read.
  allowManyListeners(controller.signal)
  const unfollow =
    outer &&
    onAbort(outer, () => {
      controller.abort(outer.reason)
    })
  return {
    call: { signal: controller.signal, timeout },
    end() {
      unfollow?.()
      controller.abort(new RangemeshError('CLOSED', 'The query has ended.'))
    }
  }
}

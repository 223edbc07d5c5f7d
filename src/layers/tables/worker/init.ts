import type { Mesh } from '../../../api.js'
import type { Accounts, Channels } from '../../../core/client/layer-host.js'

export interface WorkerInit {
  handle: Mesh
  /** This peer's member id. */
  id: string
  channels: Channels
  accounts: Pick<Accounts, 'of'>
  /** Where queries put what does not fit in memory; by default the system's temporary directory. */
  spillDir: string | undefined
  memoryBytes?: number
  scratchBytes?: number
}

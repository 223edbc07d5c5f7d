import type { PeerOptions } from '../api.js'
import { readMemberProfile } from '../platform/store/directory.js'
import { PEER_RULES, checkPeerOptions } from './options.js'
import { PeerRunner } from './peer-runner.js'

/**
 * Lets the stopped peer in `dir` carry on without the voters that are gone for good. `confirm` is
 * told what may be lost, and decides. Resolves, with the peer stopped again, to whether it was
 * done.
 */
export async function recover(
  dir: string,
  confirm: (losses: string[]) => Promise<boolean>,
  options: Omit<PeerOptions, 'dir' | 'join'> = {}
): Promise<boolean> {
  const checked = checkPeerOptions({ ...options, dir }, 'recover()', PEER_RULES)
  // Opening any other directory would found a mesh in it.
  await readMemberProfile(dir)
  const { peer, core } = await new PeerRunner(checked).start()
  try {
    if (!(await confirm(await core.lossIfRecovered()))) return false
    options.signal?.throwIfAborted()
    await core.recover()
    return true
  } finally {
    await peer.close()
  }
}

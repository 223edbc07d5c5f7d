import { RangemeshError } from '../../../errors.js'
import {
  answerHandshake,
  type Greeting,
  type Parties,
  type Proved,
  refuseVersion
} from './handshake.js'
import { MAX_KNOWN_PEERS } from '../limits.js'
import type { FramedStream } from '../stream/framed-stream.js'

export const FIRST_PROTOCOL = '/rangemesh/1'

/**
 * Lets in the clients that speak version 1 of the protocol, and keeps its peers out. The two differ
 * only in their greeting, after which such a peer takes no refusal. So it is remembered, and told
 * at the start of its next try.
 */
export class FirstProtocol {
  /** By libp2p peer id. */
  readonly #peers = new Set<string>()

  async answer(stream: FramedStream, parties: Parties): Promise<Proved> {
    const { opener } = parties
    if (!this.#peers.has(opener)) {
      return answerHandshake(stream, parties, { greeting: it => this.#check(it, opener) })
    }
    await refuseVersion(stream)
    throw outdated()
  }

  #check({ id }: Greeting, peerId: string): void {
    if (id === '') return
    if (this.#peers.size >= MAX_KNOWN_PEERS) this.#peers.clear()
    this.#peers.add(peerId)
    throw outdated()
  }
}

function outdated(): RangemeshError {
  return new RangemeshError('INCOMPATIBLE', 'The caller is a peer of an earlier release.')
}

import type { MessageStream, StreamMuxerFactory } from '@libp2p/interface'
import { messageOf } from '../../../errors.js'
import { soon } from '../../system.js'
import { REQUESTS_PER_TURN } from '../limits.js'
import { log } from '../log.js'

/**
 * Node reads megabytes from one socket before it turns to the next. As tiny messages, those take a
 * second to decrypt, and no stream has seen them yet that could be paused. So the connection is.
 */
export function withReadingInTurns(muxer: StreamMuxerFactory): StreamMuxerFactory {
  return {
    protocol: muxer.protocol,
    createStreamMuxer(connection) {
      const created = muxer.createStreamMuxer(connection)
      // Not before the muxer listens, which would miss what had arrived.
      connection.addEventListener('message', counterFor(connection))
      return created
    }
  }
}

function counterFor(connection: MessageStream): () => void {
  let count = 0
  let isTurnDue = false
  let isPaused = false
  const setPaused = (paused: boolean): void => {
    if (paused === isPaused) return
    isPaused = paused
    try {
      if (paused) connection.pause()
      else connection.resume()
    } catch (error) {
      log('a connection closed as it took turns: %s', messageOf(error))
    }
  }
  const onTurn = (): void => {
    isTurnDue = false
    setPaused(false)
  }
  return () => {
    if (++count % REQUESTS_PER_TURN !== 0) return
    // A pause from within resume() would not reach the socket.
    if (isTurnDue) queueMicrotask(() => setPaused(true))
    else soon(onTurn)
    isTurnDue = true
  }
}

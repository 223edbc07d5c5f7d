// Preloaded into peer processes. Notes the keys and bytes of each chunk that one sends, a line
// each, in the file CHUNK_LOG.
import { appendFileSync } from 'node:fs'
import { unpackKeys, unpackValues } from '../../dist/model/keys/packed.js'
import { PLAIN_PREFIX } from '../../dist/model/keys/spaces.js'
import { Libp2pNetwork } from '../../dist/platform/net/libp2p-network.js'

const { request } = Libp2pNetwork.prototype

Libp2pNetwork.prototype.request = function (to, message, timeoutMs) {
  if (message.carries === 'entries') {
    const keys = unpackKeys(message.keys)
    const bytes =
      [...keys, ...unpackValues(message.values)].join('').length - keys.length * PLAIN_PREFIX.length
    appendFileSync(process.env.CHUNK_LOG, `${keys.length} ${bytes}\n`)
  }
  return request.call(this, to, message, timeoutMs)
}

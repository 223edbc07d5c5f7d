import { invalid } from '../../../errors.js'
import type * as Transports from './transports.js'
import { webSockets } from './websocket.js'

export const transports: typeof Transports.transports = () => [
  webSockets({
    open: url => new WebSocket(url),
    createListener() {
      throw invalid('A browser cannot listen.')
    }
  })
]

export const noiseOptions: typeof Transports.noiseOptions = () => ({})

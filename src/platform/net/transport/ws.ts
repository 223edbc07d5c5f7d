// `ws` without `bufferutil`, its optional native part. Vite bundles an empty object for that, which
// `ws` takes for the real one, and then cannot mask a frame. Only the order of these imports keeps
// it away in a bundle of one file too, where no module waits for its `import()`.
import { restoreEnvironment } from './without-bufferutil.js'
import { WebSocket, WebSocketServer } from 'ws'

restoreEnvironment()

export { WebSocket, WebSocketServer }

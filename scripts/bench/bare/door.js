// A process with Node's `http` in front of the bare client.
import { createServer } from 'node:http'
import { connectBare } from './client.js'

process.once('disconnect', () => process.exit())
const store = await connectBare(process.argv.slice(2))
const server = createServer((request, response) => {
  const key = request.url.slice('/v1/keys/'.length)
  let body = ''
  request.on('data', chunk => (body += chunk))
  request.on('end', async () =>
    response.end(await (request.method === 'PUT' ? store.put(key, body) : store.get(key)))
  )
})
server.listen(0, '127.0.0.1', () => process.send(`http://127.0.0.1:${server.address().port}`))

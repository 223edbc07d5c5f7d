// Real peers with doors, and callers that send exactly what they are given.
import { once } from 'node:events'
import { request } from 'node:http'
import { createInterface } from 'node:readline'
import { buffer } from 'node:stream/consumers'
import { launch } from './command-line.js'

/** Runs `start` or `local`, and adds what it printed as JSON. */
export async function launchDoor(args, options) {
  const command = launch([...args, '--http', '0', '--json'], options)
  return { ...command, ...JSON.parse((await command.said(/^\{.*\}$/m))[0]) }
}

/** Unlike `fetch`, these leave the path as it is. */
export function callerOf(url, invite) {
  const { hostname, port } = new URL(url)
  const bearer = invite === undefined ? {} : { authorization: `Bearer ${invite}` }

  /** The request is not ended. */
  function begin(method, path, headers = {}) {
    const options = { hostname, port, method, path, headers: { ...bearer, ...headers } }
    const sent = request({ ...options, agent: false }).on('error', () => {})
    const answered = once(sent, 'response').then(([response]) => response)
    answered.catch(() => {})
    return { sent, answered }
  }

  async function call(method, path, body, headers) {
    const { sent, answered } = begin(method, path, headers)
    sent.end(typeof body === 'object' && !Buffer.isBuffer(body) ? JSON.stringify(body) : body)
    return await whole(answered)
  }

  async function watch(query, headers) {
    const { sent, answered } = begin('GET', `/v1/watch?${query}`, headers)
    sent.end()
    const response = (await answered).on('error', () => {})
    return { next: eventsIn(response), close: () => sent.destroy() }
  }

  return Object.assign(call, { begin, watch })
}

export async function whole(answered) {
  const response = await answered
  const { statusCode: status, headers } = response
  const bytes = await buffer(response)
  const isJson = headers['content-type'] === 'application/json' && bytes.length > 0
  return { status, headers, bytes, text: String(bytes), json: isJson && JSON.parse(bytes) }
}

/** Gives a function that resolves to the next server-sent event, or at the end to undefined. */
export function eventsIn(input) {
  const lines = createInterface({ input })[Symbol.asyncIterator]()
  return async () => {
    const event = {}
    for (let line = await lines.next(); !line.done; line = await lines.next()) {
      if (line.value === '' && 'data' in event) return { ...event, data: JSON.parse(event.data) }
      const [, name, value] = /^(\w+): (.*)$/s.exec(line.value) ?? []
      if (name !== undefined) event[name] = value
    }
  }
}

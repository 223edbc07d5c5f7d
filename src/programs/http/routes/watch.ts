// A watch, as server-sent events.
import * as v from 'valibot'
import type { Bounds, CallOptions, ResumedWatch, Space } from '../../../api.js'
import { withCursor } from '../../../core/client/open-watch.js'
import { invalid } from '../../../errors.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { answer } from '../answers.js'
import { BOUNDS, boundsIn, spaceOf, SPELT, toJson } from '../data.js'
import { failureOf } from '../failures.js'
import { HEARTBEAT_MS, RETRY_AFTER_MS } from '../limits.js'
import { type Asked, described, route } from '../route.js'

const EVENTS_TYPE = 'text/event-stream'
const QUERY = {
  ...SPELT,
  ...BOUNDS,
  initial: v.optional(described(v.boolean(), 'Start with the keys that are there.'), false),
  since: v.optional(described(v.string(), 'The id of an earlier event, to go on from there.'))
}

async function cursorNow(
  space: Space<Bytes, Bytes>,
  options: Bounds<Bytes> & CallOptions
): Promise<string> {
  const watch = (await space.watch(withCursor(options))) as ResumedWatch<Bytes, Bytes>
  watch.close()
  return watch.cursor
}

async function* eventsOf(
  watch: ResumedWatch<Bytes, Bytes>,
  { visit, query }: Asked<typeof QUERY>
): AsyncGenerator<string> {
  try {
    for await (const { type, key, value } of watch) {
      const change = {
        type,
        key: key === undefined ? undefined : toJson(key, query.keys),
        value: value === undefined ? undefined : toJson(value, query.values)
      }
      const event = `id: ${watch.cursor}\ndata: ${JSON.stringify(change)}\n\n`
      // A reader that is slow keeps one event waiting.
      visit.charge(event.length)
      yield event
      visit.charge(-event.length)
    }
  } catch (error) {
    visit.noteFailure(error)
    yield `event: error\nretry: ${RETRY_AFTER_MS}\ndata: ${JSON.stringify(failureOf(error))}\n\n`
  }
}

/** Passes on what `events` gives, and a comment whenever it has given nothing for a while. */
async function* withHeartbeats(events: AsyncGenerator<string>): AsyncGenerator<Uint8Array> {
  let wake!: (result?: IteratorResult<string>) => void
  const timer = setInterval(() => wake(), HEARTBEAT_MS)
  try {
    for (;;) {
      let arrived: IteratorResult<string> | undefined
      void events.next().then(result => wake((arrived = result)))
      while (arrived === undefined) {
        if ((await new Promise(resolve => (wake = resolve))) === undefined)
          yield Buffer.from(':\n\n')
      }
      if (arrived.done === true) return
      yield Buffer.from(arrived.value)
    }
  } finally {
    clearInterval(timer)
  }
}

const watch = route(
  {
    id: 'watch',
    method: 'GET',
    path: '/v1/watch',
    summary: 'Follow the changes of some keys',
    query: QUERY,
    headers: { 'Last-Event-ID': 'As "since", which it overrules.' },
    answers: {
      200: {
        description:
          'Events whose data is { type, key, value }. The type is put, delete, ready or reset. An event named error ends them.',
        type: EVENTS_TYPE
      }
    },
    failures: []
  },
  async asked => {
    const { visit, mesh, call, query, headers } = asked
    if (query.initial && query.since !== undefined)
      throw invalid('Give since or initial, not both.')
    const space = spaceOf(mesh, query)
    const options = { ...boundsIn(query), ...call }
    const given = (headers['last-event-id'] as string | undefined) || query.since
    // Even a watch from now on starts at a cursor, so that it is never lost.
    const since = given ?? (query.initial ? null : await cursorNow(space, options))
    const changes = await space.watch({ ...options, since })
    visit.onEnd(changes.close)
    const body = visit.stream(withHeartbeats(eventsOf(changes, asked)))
    // The second header keeps nginx from holding events back.
    return answer(200, body, { 'Content-Type': EVENTS_TYPE, 'X-Accel-Buffering': 'no' })
  }
)

export const WATCH_ROUTES = [watch]

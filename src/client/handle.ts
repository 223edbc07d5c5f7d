import type { CallOptions, Mesh } from '../api.js'
import { toArray } from '../keys/bytes.js'
import { codecOf, PLAIN_CODEC, RAW_CODEC } from '../keys/codec.js'
import { intersect, overlaps, withPrefix } from '../keys/range.js'
import { prefixOf } from '../keys/spaces.js'
import { contactOf, nameOf } from '../layout/layout.js'
import type { Survey } from '../peer/planning/loads.js'
import { abortable } from './abort.js'
import { Admin } from './admin.js'
import { checkOptions } from './arguments.js'
import type { Client } from './client.js'
import { type Internals, type Report, setInternals } from './internals.js'
import { createSpace } from './space.js'
import { statusOf } from './status.js'

async function call<T> (given: CallOptions | undefined, work: (options: CallOptions) => Promise<T>): Promise<T> {
  const options = checkOptions('call', given)
  return abortable(options.signal, () => work(options))
}

function reportOf (survey: Survey): Report {
  const { layout, loads } = survey
  return { status: statusOf(survey), events: layout.recent, served: [...loads].map(([id, load]) => ({ name: nameOf(layout, id), ...load.served })) }
}

function placementOf ({ layout, loads }: Survey, space: string): Awaited<ReturnType<Internals['placement']>> {
  const prefix = prefixOf(space)
  const whole = withPrefix(prefix)
  const inSpace = (key: string | null, end: string | null): Uint8Array | null => key === null || key === end ? null : toArray(key.slice(prefix.length))
  return {
    members: layout.members.filter(member => loads.has(member.id) && member.health === 'up' && member.stage === 'member').map(member => ({ ...contactOf(member), name: member.name })),
    ranges: layout.spans.filter(span => overlaps(span, whole)).map(span => {
      const { low, high } = intersect(span, whole)
      return { low: inSpace(low, whole.low), high: inSpace(high, whole.high), owner: span.owner }
    })
  }
}

/** What users hold. `close` releases whatever the client runs on. */
export function createHandle (client: Client, close: () => Promise<void>): Mesh {
  const admin = new Admin(client)
  const handle: Mesh = {
    ...createSpace(client, PLAIN_CODEC),
    space: (name, options) => createSpace(client, codecOf(name, options)),
    status: options => call(options, async checked => statusOf(await admin.survey(checked))),
    settled: options => call(options, checked => admin.settled(checked)),
    configure: (settings, options) => call(options, checked => admin.configure(settings, checked)),
    get stats () {
      return { ...client.router.stats }
    },
    async close () {
      await client.drain()
      await close()
    }
  }
  setInternals(handle, {
    raw: createSpace(client, RAW_CODEC),
    report: options => call(options, async checked => reportOf(await admin.survey(checked))),
    leave: (name, options) => call(options, checked => admin.leave(name, checked)),
    lossIfForgotten: (name, options) => call(options, checked => admin.lossIfForgotten(name, checked)),
    forget: (name, options) => call(options, checked => admin.forget(name, checked)),
    placement: (space, options) => call(options, async checked => placementOf(await admin.survey(checked), space))
  })
  return handle
}

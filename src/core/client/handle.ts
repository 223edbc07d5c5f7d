import type { CallOptions, Mesh, Snapshot, SpaceOptions } from '../../api.js'
import { disposable } from '../../built-ins.js'
import type { Survey } from '../../model/balance/survey.js'
import { toArray } from '../../model/keys/bytes.js'
import { codecOf, PLAIN_CODEC, RAW_CODEC } from '../../model/keys/codec.js'
import { intersect, overlaps, withPrefix } from '../../model/keys/range.js'
import { prefixOf } from '../../model/keys/spaces.js'
import { contactOf, memberOf, nameOf } from '../../model/layout/layout.js'
import { abortable } from './abort.js'
import { Admin, type Surveyed } from './admin.js'
import { checkOptions } from './arguments.js'
import type { Client } from './client.js'
import { type Report, setInternals } from './internals.js'
import { Invites, type Issuer } from './invites.js'
import { type Channels, type Placement, setLayerHost } from './layer-host.js'
import { listSpaces } from './list-spaces.js'
import { Snapshots } from './snapshot/snapshots.js'
import { createSpace } from './space.js'
import { setHandle } from './transaction/host.js'

function reportOf({ layout, loads, status }: Required<Surveyed>): Report {
  return {
    status,
    events: layout.recent,
    served: [...loads].map(([id, load]) => ({
      name: nameOf(layout, id),
      slow: memberOf(layout, id)?.slow,
      ...load.served
    }))
  }
}

function placementOf({ layout, loads }: Survey, space: string): Placement {
  const prefix = prefixOf(space)
  const whole = withPrefix(prefix)
  const inSpace = (key: string | null, end: string | null): Uint8Array | null =>
    key === null || key === end ? null : toArray(key.slice(prefix.length))
  return {
    members: layout.members
      .filter(member => loads.has(member.id) && member.health === 'up' && member.stage === 'member')
      .map(member => ({ ...contactOf(member), name: member.name })),
    ranges: layout.spans
      .filter(span => overlaps(span, whole))
      .map(span => {
        const { low, high } = intersect(span, whole)
        return { low: inSpace(low, whole.low), high: inSpace(high, whole.high), owner: span.owner }
      })
  }
}

/**
 * What users hold. `close` releases whatever the client runs on. Without `channels` it takes no
 * layers that need them, and without an `issuer` it makes no invites.
 */
export function createHandle(
  client: Client,
  close: () => Promise<void>,
  channels?: Channels,
  issuer?: Issuer
): Mesh {
  const { presence } = client.router
  const call = async <T>(
    given: CallOptions | undefined,
    work: (options: CallOptions) => Promise<T>
  ): Promise<T> => {
    const options = checkOptions('call', given)
    return abortable(options.signal, async () => {
      // A lazy client may not even know yet what its invite allows.
      if (presence.defersRequests) await client.connect(options)
      return work(options)
    })
  }
  const admin = new Admin(client)
  const invites = new Invites(client, admin, issuer)
  const snapshots = new Snapshots(client)
  const handle = disposable<Mesh>('close', {
    ...createSpace(client, PLAIN_CODEC),
    space: ((name: string, options?: SpaceOptions) =>
      createSpace(client, codecOf(name, options))) as Mesh['space'],
    snapshot: options => call(options, checked => snapshots.take(checked)),
    status: options => call(options, async checked => (await admin.status(checked)).status),
    settled: options => call(options, checked => admin.settled(checked)),
    configure: (settings, options) => call(options, checked => admin.configure(settings, checked)),
    createInvite: (invite, options) => call(options, checked => invites.create(invite, checked)),
    updateInvite: (name, changes, options) =>
      call(options, checked => invites.update(name, changes, checked)),
    invites: options => call(options, checked => invites.list(checked)),
    revokeInvite: (name, options) => call(options, checked => invites.revoke(name, checked)),
    rotateSecret: options => call(options, async checked => (await invites.rotate(checked)).invite),
    get stats() {
      return { ...client.router.stats }
    },
    get state() {
      return presence.keep().state
    },
    addEventListener: (type, listener, options) =>
      presence.keep().events.addEventListener(type, listener as EventListener, options),
    removeEventListener: (type, listener) =>
      presence.events.removeEventListener(type, listener as EventListener),
    async close() {
      snapshots.closeAll()
      await client.drain()
      await close()
    }
  })
  const { clock, random } = client.environment
  setHandle(client, handle)
  setInternals(handle, {
    runtime: { clock, random, life: client.life },
    raw: createSpace(client, RAW_CODEC),
    open: codec => createSpace(client, codec),
    spaces: options => call(options, checked => listSpaces(client, checked)),
    report: options => call(options, async checked => reportOf(await admin.status(checked))),
    leave: (name, options) => call(options, checked => admin.leave(name, checked)),
    lossIfForgotten: (name, options) =>
      call(options, checked => admin.lossIfForgotten(name, checked)),
    raiseTokens: options => call(options, checked => admin.raiseTokens(checked)),
    grants: options => call(options, checked => invites.grants(checked)),
    installGrants: (grants, options) => call(options, checked => invites.install(grants, checked)),
    rotate: options => call(options, checked => invites.rotate(checked)),
    forget: (name, options) => call(options, checked => admin.forget(name, checked))
  })
  const placement = (space: string, options?: CallOptions): Promise<Placement> =>
    call(options, async checked => placementOf(await admin.survey(checked), space))
  const borrowSnapshot = (loan: string): Snapshot => snapshots.borrow(loan)
  if (channels !== undefined) setLayerHost(handle, { placement, channels, borrowSnapshot })
  return handle
}

// The door has no rights of its own. It opens a client with each caller's invite, and keeps it for
// a while, so the peers' rules and accounts apply as they do to any client.
import type { Mesh } from '../../api.js'
import { Semaphore } from '../../core/runtime/semaphore.js'
import { closedError, messageOf, RangemeshError } from '../../errors.js'
import { connectBeside } from '../../node/connect.js'
import { createClock } from '../../node/real-world.js'
import {
  formatInvite,
  type Invite,
  type LimitedInvite,
  meshName,
  parseInvite
} from '../../platform/net/invite.js'
import type { Profile } from '../../platform/store/directory.js'
import { sameBytes } from '../../platform/system.js'
import { IDLE_BEARER_MS, MAX_BEARERS, OPENED_AT_ONCE, PATIENCE_MS, VERDICT_MS } from './limits.js'

export interface Credentials {
  /** The same for two invites that differ only in their addresses. */
  id: string
  invite: Invite | LimitedInvite
}

export function credentialsIn(authorization: string | undefined): Credentials {
  const text = /^Bearer +(.+)/i.exec(authorization ?? '')?.[1]
  if (text === undefined) {
    throw new RangemeshError('UNAUTHORIZED', 'Send the header "Authorization: Bearer INVITE".')
  }
  try {
    const invite = { ...parseInvite(text), lan: false, seeds: [] }
    return { id: formatInvite(invite), invite }
  } catch (error) {
    throw new RangemeshError('UNAUTHORIZED', messageOf(error))
  }
}

export interface Bearer {
  readonly id: string
  readonly opened: Promise<Mesh>
  /** Once it is open. */
  mesh?: Mesh
  /** Its requests that are under way. */
  users: number
  usedAt: number
}

const NEW_INVITES = 'is checking too many new invites'

function tooMany(what: string): RangemeshError {
  return new RangemeshError('UNAVAILABLE', `This door ${what}. Try again, or use another peer's.`)
}

export class Bearers {
  readonly #profile: () => Promise<Profile>
  readonly #kept = new Map<string, Bearer>()
  /** Those that are kept, and those that are forgotten but still in use. */
  readonly #unclosed = new Set<Bearer>()
  readonly #closing = new AbortController()
  readonly #timer = setInterval(() => this.#forgetIdle(), IDLE_BEARER_MS / 5).unref()
  readonly #turns = new Semaphore(createClock(), OPENED_AT_ONCE)
  #opening = 0

  /** `profile` is that of a peer on this machine. */
  constructor(profile: () => Promise<Profile>) {
    this.#profile = profile
  }

  /** Each call needs its `release`. */
  take({ id, invite }: Credentials): Bearer {
    if (this.#closing.signal.aborted) throw closedError()
    const bearer = this.#kept.get(id) ?? this.#add(id, invite)
    bearer.users++
    return bearer
  }

  release(bearer: Bearer): void {
    bearer.usedAt = performance.now()
    if (--bearer.users === 0 && this.#kept.get(bearer.id) !== bearer) void this.#close(bearer)
  }

  /** The next request with its invite opens a new handle. */
  forget(bearer: Bearer): void {
    if (this.#kept.get(bearer.id) === bearer) this.#kept.delete(bearer.id)
    if (bearer.users === 0) void this.#close(bearer)
  }

  async close(): Promise<void> {
    clearInterval(this.#timer)
    this.#closing.abort(closedError())
    await Promise.all([...this.#unclosed].map(bearer => this.#close(bearer)))
  }

  #add(id: string, invite: Credentials['invite']): Bearer {
    if (this.#opening >= MAX_BEARERS) throw tooMany(NEW_INVITES)
    const open = [...this.#kept.values()].filter(({ mesh }) => mesh !== undefined)
    if (open.filter(({ users }) => users > 0).length >= MAX_BEARERS) {
      throw tooMany(`is serving ${MAX_BEARERS} other invites`)
    }
    const bearer: Bearer = { id, opened: this.#open(invite), users: 0, usedAt: performance.now() }
    this.#kept.set(id, bearer)
    this.#unclosed.add(bearer)
    bearer.opened.then(
      mesh => {
        bearer.mesh = mesh
        // Only now, or invites that prove false could push out the true ones.
        this.#forgetIdle()
      },
      () => setTimeout(() => this.forget(bearer), VERDICT_MS).unref()
    )
    return bearer
  }

  async #open(invite: Credentials['invite']): Promise<Mesh> {
    this.#opening++
    try {
      const profile = await this.#profile()
      const { meshId, seeds } = parseInvite(profile.invite)
      if (!sameBytes(meshId, invite.meshId)) {
        const message = `The invite is for mesh ${meshName(invite)}, and this door is another's.`
        throw new RangemeshError('WRONG_MESH', message)
      }
      // Anyone can write addresses into an invite. Only those of the door's own mesh are dialled.
      const nearby = { invite: formatInvite({ ...invite, seeds }), listen: profile.listen }
      if (!(await this.#turns.acquire(1, PATIENCE_MS))) throw tooMany(NEW_INVITES)
      const opening = connectBeside(nearby, { signal: this.#closing.signal })
      return await opening.finally(() => this.#turns.release(1))
    } finally {
      this.#opening--
    }
  }

  #forgetIdle(): void {
    const open = [...this.#kept.values()].filter(({ mesh }) => mesh !== undefined)
    const idle = open.filter(({ users }) => users === 0).sort((a, b) => a.usedAt - b.usedAt)
    for (const [at, bearer] of idle.entries()) {
      const isStale = performance.now() - bearer.usedAt > IDLE_BEARER_MS
      if (isStale || at < open.length - MAX_BEARERS) this.forget(bearer)
    }
  }

  async #close(bearer: Bearer): Promise<void> {
    if (!this.#unclosed.delete(bearer)) return
    await bearer.opened.then(mesh => mesh.close()).catch(() => {})
  }
}

// Making, changing and revoking limited invites, and changing the mesh's secret.
import * as v from 'valibot'
import type { CallOptions, InviteInfo, InviteOptions } from '../../api.js'
import { invalid, RangemeshError } from '../../errors.js'
import { CALL_MS, DISK_CALL_MS, MAX_BACKOFF_MS, MAX_GRANTS } from '../../limits.js'
import { mayLeaveOutRest } from '../../model/layout/access-changes.js'
import { accessOf, type Grant, GrantShape, isExpired } from '../../model/layout/access.js'
import { isUp, type Layout, type Member } from '../../model/layout/layout.js'
import { hasMajority } from '../../model/layout/voters.js'
import { randomId } from '../runtime/clock.js'
import type { Keyring } from '../runtime/keyring.js'
import type { Admin } from './admin.js'
import type { Client } from './client.js'
import { type Editor, GrantBook } from './grant-book.js'
import type { Rotation } from './internals.js'
import { changeFor, checkGrant, checkInviteName, grantFor, infoOf } from './invite-options.js'

/** The cryptography and the text of invites, which the core leaves to the platform. */
export interface Issuer {
  keyring: Keyring
  newSecret: () => string
  /** A full invite, or with a `grant` a limited one. It names some members of `layout`. */
  invite: (secret: string, layout: Layout, grant?: string) => Promise<string>
}

/** A member's answer is lost when it ends the streams of the old secret, so it is asked again. */
const CONFIRM_TRIES = 3

export class Invites {
  readonly #client: Client
  readonly #admin: Admin
  readonly #issuer: Issuer | undefined
  readonly #book: GrantBook

  /** A guest has no `issuer`. */
  constructor(client: Client, admin: Admin, issuer: Issuer | undefined) {
    this.#client = client
    this.#admin = admin
    this.#issuer = issuer
    this.#book = new GrantBook(client, admin)
  }

  #asIssuer(): Issuer {
    if (this.#issuer !== undefined) return this.#issuer
    throw new RangemeshError(
      'FORBIDDEN',
      'Only a full invite can make, list, change or end invites.'
    )
  }

  #isLive(grant: Grant | undefined): grant is Grant {
    return grant !== undefined && !isExpired(grant, this.#client.environment.clock.wall())
  }

  async create(wanted: InviteOptions, options: CallOptions): Promise<string> {
    const { clock, random } = this.#client.environment
    const { keyring, invite } = this.#asIssuer()
    const grant = grantFor(wanted, randomId(random), clock.wall())
    const add: Editor = (present, count) => {
      if (present?.id === grant.id) return undefined
      if (this.#isLive(present)) {
        const name = JSON.stringify(grant.name)
        throw invalid(`There is an invite called ${name}. Revoke it, or choose another name.`)
      }
      checkRoom(count)
      return grant
    }
    const layout = await this.#book.edit(grant.name, add, options)
    keyring.follow(accessOf(layout))
    return invite(keyring.secrets[0], layout, grant.id)
  }

  async update(
    name: string,
    changes: Omit<InviteOptions, 'name'>,
    options: CallOptions
  ): Promise<void> {
    this.#asIssuer()
    const change = changeFor(changes, this.#client.environment.clock.wall())
    let id: string | undefined
    const edit: Editor = present => {
      if (id === undefined && this.#isLive(present)) id = present.id
      if (present === undefined || present.id !== id) throw noSuchInvite(name)
      return unlessSame(change(present), present)
    }
    await this.#book.edit(checkInviteName(name), edit, options)
  }

  async list(options: CallOptions): Promise<InviteInfo[]> {
    this.#asIssuer()
    const all = await this.#book.all(options, true)
    return all.flatMap(({ grant, used }) => (this.#isLive(grant) ? infoOf(grant, used) : []))
  }

  async revoke(name: string, options: CallOptions): Promise<void> {
    this.#asIssuer()
    let id: string | undefined
    const end: Editor = present => {
      id ??= present?.id
      if (id === undefined) throw noSuchInvite(name)
      return present?.id === id ? null : undefined
    }
    await this.#book.edit(checkInviteName(name), end, options)
  }

  async grants(options: CallOptions): Promise<Grant[]> {
    this.#asIssuer()
    const all = await this.#book.all(options)
    return all.flatMap(({ grant }) => (this.#isLive(grant) ? v.parse(GrantShape, grant) : []))
  }

  async install(given: readonly unknown[], options: CallOptions): Promise<void> {
    this.#asIssuer()
    const grants = given.map((grant, i) => checkGrant(grant, `Invite ${i + 1}`))
    const install = (grant: Grant): Promise<unknown> => {
      const put: Editor = (present, count) => {
        if (present === undefined) checkRoom(count)
        return unlessSame(grant, present)
      }
      return this.#book.edit(grant.name, put, options)
    }
    await Promise.all(grants.filter(grant => this.#isLive(grant)).map(install))
  }

  /**
   * The layout names the next secret, each member stores it, and the layout switches to it. Up to
   * the switch both secrets open every member that has them, so a crash anywhere locks nobody out.
   */
  async rotate(options: CallOptions): Promise<Rotation> {
    const { keyring, newSecret, invite } = this.#asIssuer()
    const secret = newSecret()
    const holders = new Set<string>()
    const prepared = await this.#prepare(secret, options)
    // A leak must be stopped even if the names cannot be had.
    const ending = await this.grants(options).catch(() => [])
    const layout = await this.#switch(prepared, secret, holders, options)
    keyring.follow(accessOf(layout))
    await Promise.all(Array.from(holders, id => this.#confirm(id, secret, layout)))
    return {
      invite: await invite(secret, layout),
      revoked: ending.map(({ name }) => name),
      told: namesOf(layout, ({ id }) => holders.has(id)),
      leftOut: namesOf(layout, ({ id, health }) => !holders.has(id) && health !== 'forgotten')
    }
  }

  async #prepare(secret: string, options: CallOptions): Promise<Layout> {
    const { keyring } = this.#asIssuer()
    const next = keyring.idOf(secret)
    const { layout: first } = await this.#admin.survey(options)
    const before = accessOf(first).next
    const layout = await this.#admin.change(first, options, current => {
      const access = accessOf(current)
      if (access.next === next) return undefined
      if (access.next !== before || access.secret !== accessOf(first).secret) throw overtaken()
      return { type: 'prepareSecret', next, before, known: current.epoch }
    })
    keyring.follow(accessOf(layout))
    // A peer's keyring is entrusted with it like any other, in step with its layout.
    if (this.#client.self === undefined) keyring.addNext(secret)
    return layout
  }

  /** Waits for each member that is up to have the secret, or to be taken for down. */
  async #switch(
    prepared: Layout,
    secret: string,
    holders: Set<string>,
    options: CallOptions
  ): Promise<Layout> {
    const { router, life } = this.#client
    const { keyring } = this.#asIssuer()
    const [old, next] = [keyring.idOf(keyring.secrets[0]), keyring.idOf(secret)]
    const retries = router.retries(options)
    for (let before = prepared; ; before = (await this.#admin.survey(options)).layout) {
      if (accessOf(before).secret === next) return before
      if (accessOf(before).next !== next) throw overtaken()
      retries.leftMs(life.stopped)
      const lacking = before.members.filter(it => !holders.has(it.id) && it.health !== 'forgotten')
      const entrust = async ({ id }: Member): Promise<void> => {
        if (await this.#entrust(id, secret, before)) holders.add(id)
      }
      await Promise.all(lacking.map(entrust))
      const layout = await this.#admin.change(before, options, current =>
        accessOf(current).next === next && mayLeaveOutRest(current, [...holders])
          ? { type: 'switchSecret', old, next, holders: [...holders] }
          : undefined
      )
      if (accessOf(layout).secret === next) return layout
      const silent = namesOf(layout, ({ id }) => !holders.has(id) && isUp(layout, id))
      retries.obstacle = hasMajority(layout.voters, holders)
        ? `${silent.join(', ')} did not take the new secret`
        : 'most voters did not take the new secret'
      await life.sleep(MAX_BACKOFF_MS)
    }
  }

  async #entrust(id: string, secret: string, layout: Layout): Promise<boolean> {
    const request = { type: 'entrust' as const, secret, known: layout.epoch }
    const timeoutMs = isUp(layout, id) ? DISK_CALL_MS / 2 : CALL_MS
    return (await this.#client.environment.network.request(id, request, timeoutMs)).type === 'done'
  }

  /** A member that does not hear of the switch now learns of it with the next layout. */
  async #confirm(id: string, secret: string, layout: Layout): Promise<void> {
    for (let tries = 0; tries < CONFIRM_TRIES && !this.#client.life.stopped; tries++) {
      if (await this.#entrust(id, secret, layout)) return
    }
  }
}

/** To pass over a mistyped name would leave its caller thinking that the invite has changed. */
function noSuchInvite(name: string): RangemeshError {
  return invalid(`The mesh has no invite called ${JSON.stringify(name)}.`)
}

function checkRoom(count: number): void {
  if (count >= MAX_GRANTS) {
    throw invalid(`The mesh has ${MAX_GRANTS} invites, which is the most. Revoke some first.`)
  }
}

/** `wanted`, unless it allows just what `present` does. */
function unlessSame(wanted: Grant, present: Grant | undefined): Grant | undefined {
  // Parsing puts the fields in one order.
  const textOf = (grant: Grant): string =>
    JSON.stringify(v.parse(GrantShape, { ...grant, revision: 0 }))
  return present !== undefined && textOf(present) === textOf(wanted) ? undefined : wanted
}

function namesOf({ members }: Layout, isWanted: (member: Member) => boolean): string[] {
  return members.filter(isWanted).map(({ name }) => name)
}

function overtaken(): RangemeshError {
  return new RangemeshError(
    'CONFLICT',
    "Someone else began to change the secret meanwhile. Get the mesh's invite from a member."
  )
}

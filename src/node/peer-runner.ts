import { generateKeyPair, privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import type { ConnectionGater } from '@libp2p/interface'
import { hostname } from 'node:os'
import debug from 'weald'
import type { CallOptions, Peer } from '../api.js'
import { Client } from '../core/client/client.js'
import { createHandle } from '../core/client/handle.js'
import { openIdentity } from '../core/peer/identity.js'
import { PeerCore } from '../core/peer/peer.js'
import type { Store } from '../core/runtime/store.js'
import { RangemeshError, hasCode, messageOf } from '../errors.js'
import { startWorker } from '../layers/tables/worker/index.js'
import type { Layout } from '../model/layout/layout.js'
import { SETTING_NAMES } from '../model/layout/settings.js'
import { type Traits, withTraits } from '../model/layout/traits.js'
import type { Host } from '../platform/net/host/host.js'
import { Libp2pNetwork } from '../platform/net/libp2p-network.js'
import { type OwnNode, startOwnNode } from '../platform/net/host/own-node.js'
import { PROTOCOL_CHECK_MS } from '../platform/net/limits.js'
import { sleep } from '../platform/net/waits.js'
import { type Home, openHome } from '../platform/store/home.js'
import { CurrentInvite } from './current-invite.js'
import { issuerOf } from './issuer.js'
import { listen } from './listening.js'
import { chooseMesh, isNewSecret } from './membership.js'
import { type CheckedOptions, checkCallOptions } from './options.js'
import { createClock, random } from './real-world.js'
import { Teardown } from './teardown.js'

const trace = debug('rangemesh:peer')

/**
 * `host` is an application's own libp2p node. Without one the peer starts its own, with `gater` if
 * given.
 */
interface Overrides {
  host?: Host
  gater?: ConnectionGater
  /** Sees the store before it is used. */
  onStore?: (store: Store) => void
}

interface Started {
  peer: Peer
  core: PeerCore
  host: Host
}

type CoreOptions = Parameters<typeof PeerCore.open>[0]
type CoreCallbacks = Pick<CoreOptions, 'log' | 'onContacts' | 'onFailure' | 'onRemoved'>

interface Parts {
  home: Home
  host: Host
  network: Libp2pNetwork
  invites: CurrentInvite
  core: PeerCore
  id: string
  joined: boolean
}

/** What is not given stays as it was last given. */
function traitsFor(given: Traits, last: Traits = {}): Traits {
  const { zone = last.zone, transient = last.transient, weight = last.weight } = given
  return withTraits({}, { zone, transient, weight })
}

/** One run of a peer: gives the core its directory and its network, and takes them away again. */
export class PeerRunner {
  readonly #options: CheckedOptions
  readonly #overrides: Overrides
  readonly #teardown = new Teardown()
  readonly #clock = createClock()
  #failure: RangemeshError | undefined
  #removed = false
  #member = false
  #started = false
  #stopping: Promise<void> | undefined
  readonly #closed: Promise<void>
  #settleClosed!: (outcome: Promise<void>) => void

  constructor(options: CheckedOptions, overrides: Overrides = {}) {
    this.#options = options
    this.#overrides = overrides
    this.#closed = new Promise(resolve => {
      this.#settleClosed = resolve
    })
    // Nobody has to wait for it.
    this.#closed.catch(() => {})
  }

  start(): Promise<Started> {
    return this.#teardown.guard(async () => {
      this.#options.call.signal?.throwIfAborted()
      this.#teardown.add(this.#clock.release)
      const parts = await this.#assemble()
      await this.#enter(parts)
      const peer = await this.#present(parts)
      if (this.#failure !== undefined) throw this.#failure
      this.#started = true
      if (this.#removed) this.#stopByItself()
      return { peer, core: parts.core, host: parts.host }
    })
  }

  async #assemble(): Promise<Parts> {
    const { dir } = this.#options
    const home = await openHome(dir)
    this.#teardown.add(() => home.close({ erase: this.#removed }))
    this.#overrides.onStore?.(home.store)
    // The core would learn of it only at its next read or write.
    void home.store.failed.then(error => {
      this.#fail(error)
    })
    // What was announced goes with where the peer listened, and is kept for as long.
    const listensAsBefore = this.#options.listen === undefined && home.profile.member
    const announce = this.#options.announce ?? (listensAsBefore ? home.profile.announce : undefined)
    const limit = this.#options.capacity ?? home.profile.capacity
    const capacity = limit === Infinity ? undefined : limit
    home.store.capacity = capacity ?? Infinity
    const traits = traitsFor(this.#options.traits, home.profile.traits)
    const { host, node, key } = await this.#openHost(home, announce)
    const peerId = host.peerId.toString()
    const identity = await openIdentity(home.store, random, peerId)
    const { id, joined } = identity
    const mesh = chooseMesh(this.#options, home.profile, identity.layout)
    const network = new Libp2pNetwork(host, mesh, id, line => this.#log(line))
    this.#teardown.add(() => network.close())
    await network.accept()
    const bound =
      node === undefined
        ? home.profile.listen
        : await listen(node, this.#options.listen, mesh.lan, home.profile)
    await network.discover()
    const invites = new CurrentInvite(
      home,
      mesh,
      () => ({ peerId, addresses: network.addresses(), hubs: network.hubs() }),
      { key, listen: bound, announce, capacity, traits, member: joined }
    )
    // The secret must be on disk before the store can say that this is a member.
    const { keyring } = network
    if (identity.layout !== undefined) await this.#restoreSecrets(network, home, identity.layout)
    await invites.setSecrets(keyring.secrets)
    keyring.onChange(() => invites.setSecrets(keyring.secrets))
    const core = await PeerCore.open({
      clock: this.#clock,
      random,
      network,
      store: home.store,
      identity,
      keyring,
      capacity,
      traits: { zone: hostname(), ...traits },
      ...this.#coreCallbacks(network, invites)
    })
    this.#teardown.add(() => {
      const isHealthyMember = this.#member && !this.#removed && this.#failure === undefined
      return core.close({ leave: dir === undefined && isHealthyMember })
    })
    return { home, host, network, invites, core, id, joined }
  }

  /** A member takes a secret in place of its own only once another member has accepted that. */
  async #restoreSecrets(network: Libp2pNetwork, { profile }: Home, layout: Layout): Promise<void> {
    const { join, dir, call } = this.#options
    if (join === undefined || !isNewSecret(join, profile, layout)) {
      if (profile.nextSecret !== undefined) network.keyring.addNext(profile.nextSecret)
      return
    }
    const refusal = (cause?: unknown): RangemeshError =>
      new RangemeshError(
        'UNAUTHORIZED',
        `The secret in this invite is not the one in ${dir}, and no running member accepts it. Leave out the invite; or, if the secret has been changed, start a member that has the new one first.`,
        { cause }
      )
    if (network.seeds().length === 0) throw refusal()
    await network.prove(call).catch((error: unknown) => {
      throw hasCode(error, 'UNAUTHORIZED') || hasCode(error, 'UNAVAILABLE') ? refusal(error) : error
    })
  }

  #coreCallbacks(network: Libp2pNetwork, invites: CurrentInvite): CoreCallbacks {
    return {
      log: line => {
        this.#log(line)
      },
      onContacts: contacts => {
        network.setMembers(contacts)
        invites.setContacts(contacts).catch((error: unknown) => {
          this.#log(`Could not save the invite: ${messageOf(error)}`)
        })
      },
      onFailure: error => {
        this.#fail(error)
      },
      onRemoved: () => {
        this.#removed = true
        this.#stopByItself()
      }
    }
  }

  async #openHost(
    { profile }: Home,
    announce?: string[]
  ): Promise<{ host: Host; node?: OwnNode; key: string }> {
    const { host, gater } = this.#overrides
    if (host !== undefined) return { host, key: profile.key }
    const privateKey =
      profile.key === ''
        ? await generateKeyPair('Ed25519')
        : privateKeyFromProtobuf(Buffer.from(profile.key, 'base64'))
    const node = await startOwnNode({ privateKey, gater, announce })
    this.#teardown.add(node.stop)
    return {
      host: node.host,
      node,
      key: Buffer.from(privateKeyToProtobuf(privateKey)).toString('base64')
    }
  }

  async #enter({ core, network, invites, joined }: Parts): Promise<void> {
    const { join, name, settings, call } = this.#options
    if (joined) {
      await this.#checkProtocol(network)
      core.resume()
    } else if (join === undefined) {
      await core.found({ name, settings })
    } else {
      await network.prove(call)
      await core.join({ name }, call)
    }
    this.#member = true
    await invites.becomeMember()
    if (name !== undefined && name !== core.name) {
      this.#log(`This peer keeps its name, ${core.name}: a name is given once, on joining.`)
    }
    const ignored = SETTING_NAMES.filter(
      setting => settings[setting] !== undefined && settings[setting] !== core.settings[setting]
    )
    for (const setting of ignored) {
      this.#log(
        `The mesh keeps ${setting} at ${core.settings[setting]}: settings apply when it is founded, and configure changes them later.`
      )
    }
  }

  /**
   * A member that is upgraded alone would wait for the others for good, so it fails. Those that are
   * slow to answer are not waited for, but may still stop it.
   */
  async #checkProtocol(network: Libp2pNetwork): Promise<void> {
    const checked = new AbortController()
    network
      .checkProtocol()
      .catch((mismatch: RangemeshError) => this.#fail(mismatch))
      .finally(() => checked.abort())
    await sleep(PROTOCOL_CHECK_MS, checked.signal)
    if (this.#failure !== undefined) throw this.#failure
  }

  async #present({ home, host, network, invites, core, id }: Parts): Promise<Peer> {
    const meshId = String(invites.parsed.meshId)
    const client = new Client({ clock: this.#clock, random, network, self: id, meshId })
    this.#teardown.add(() => client.close())
    const issuer = issuerOf(network.keyring, () => invites.parsed)
    const handle = createHandle(client, () => this.#stop(), network.channels, issuer)
    const worker = await startWorker({
      handle,
      id,
      channels: network.channels,
      accounts: core.accounts,
      spillDir: home.spillDir
    })
    this.#teardown.add(worker.stop)
    const leave = async (options: CallOptions = {}): Promise<void> => {
      checkCallOptions(options, 'leave()')
      if (!this.#removed) await core.leave(options)
      this.#removed = true
      await this.#stop()
    }
    const peer = Object.assign(handle, {
      id: host.peerId.toString(),
      name: core.name,
      invite: '',
      addresses: [],
      closed: this.#closed,
      leave
    })
    // Not enumerable, so that logging a peer does not give away the secret.
    Object.defineProperty(peer, 'invite', { enumerable: false, get: () => invites.invite })
    return Object.defineProperty(peer, 'addresses', { get: () => network.addresses() })
  }

  #stop(): Promise<void> {
    if (this.#stopping === undefined) {
      this.#stopping = this.#teardown.run()
      this.#settleClosed(
        this.#stopping.finally(() => {
          if (this.#failure !== undefined) throw this.#failure
        })
      )
    }
    return this.#stopping
  }

  #fail(error: RangemeshError): void {
    this.#failure ??= error
    this.#stopByItself()
  }

  /** While the peer is starting, `start` sees to it. */
  #stopByItself(): void {
    if (this.#started) this.#stop().catch(() => {})
  }

  #log(line: string): void {
    trace('%s', line)
    try {
      this.#options.log?.(line)
    } catch (error) {
      // The core must not be cut off halfway through a step by an application's logger.
      trace('the log function threw: %s', messageOf(error))
    }
  }
}

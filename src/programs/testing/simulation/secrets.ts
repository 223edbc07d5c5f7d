// Secrets and invites as the simulation has them: plain text in place of cryptography. An invite is
// `{ secret, grant }` as JSON, and a machine keeps its secrets on its disk.
import type { Issuer } from '../../../core/client/invites.js'
import { Keyring } from '../../../core/runtime/keyring.js'
import type { Silence } from '../../../core/runtime/network.js'
import { prefixOfGuest } from '../../../model/access/guest-names.js'
import type { Denied } from '../../../model/protocol/exchange.js'
import type { Request } from '../../../model/protocol/messages.js'
import type { Disk } from './disk.js'
import type { Pass, Process } from './process.js'

export const FIRST_SECRET = 'secret 0'
const SAVE_MS = 3

export const idOfSecret = (secret: string): string => `id of ${secret}`

export function keyringOfClient(secret: string): Keyring {
  return new Keyring([secret], idOfSecret)
}

/** A crash before a save has ended leaves the secrets as they were. */
export function keyringOfPeer(
  { disk, process }: { disk: Disk; process: Process },
  secret: string
): Keyring {
  disk.secrets ??= [secret]
  const keyring = new Keyring(disk.secrets, idOfSecret)
  let saving = Promise.resolve()
  keyring.onChange(() => {
    const { secrets } = keyring
    const save = async () => {
      await new Promise<void>(resolve => process.after(SAVE_MS, resolve))
      if (secrets.length > 0) disk.secrets = secrets
    }
    return (saving = saving.then(save))
  })
  return keyring
}

export function issuerOf(secrets: string[], keyring: Keyring): Issuer {
  return {
    keyring,
    newSecret() {
      const secret = `secret ${secrets.length}`
      secrets.push(secret)
      return secret
    },
    invite: (secret, _, grant) => Promise.resolve(JSON.stringify({ secret, grant }))
  }
}

/** The handshake: whether the callee lets the caller in, and what it tells one that it won't. */
export function shakeHands(caller: Process, callee: Process): (() => Denied | Silence) | undefined {
  const proved = caller.pass === undefined ? (caller.keyring?.secrets ?? []) : [caller.pass.secret]
  if (proved.some(secret => callee.keyring?.secrets.includes(secret))) return undefined
  const retired = callee.keyring?.retired ?? []
  return () => {
    caller.keyring?.drop(retired)
    const hasEnded = caller.pass !== undefined || caller.keyring?.secrets.length === 0
    return caller.isClient && hasEnded
      ? { type: 'denied', code: 'UNAUTHORIZED', message: 'The invite has ended.' }
      : { type: 'unsent' }
  }
}

interface Named {
  ticket?: { session: string }
  txn?: string | { id: string; caller: string }
}

/** A guest's request with the names that the peer gives to its session and its transaction. */
export function asRenamed(request: Request, pass: Pass | undefined): Request {
  if (pass === undefined) return request
  const own = (name: string): string => prefixOfGuest(pass) + name
  const { ticket, txn } = request as Named
  const renamed = { ...request } as Named
  if (ticket !== undefined) renamed.ticket = { ...ticket, session: own(ticket.session) }
  if (typeof txn === 'string') renamed.txn = own(txn)
  else if (txn !== undefined) renamed.txn = { ...txn, id: own(txn.id), caller: own(txn.caller) }
  return renamed as Request
}

// Secrets and invites as the simulation has them: plain text in place of cryptography. An invite is
// `{ secret, grant }` as JSON, and a machine keeps its secrets on its disk.
import { prefixOfGuest } from '../../dist/model/access/guest-names.js'
import { Keyring } from '../../dist/core/runtime/keyring.js'

export const FIRST_SECRET = 'secret 0'
const SAVE_MS = 3

export const idOfSecret = secret => `id of ${secret}`

export function keyringOfClient(secret) {
  return new Keyring([secret], idOfSecret)
}

/** A crash before a save has ended leaves the secrets as they were. */
export function keyringOfPeer({ disk, process }, secret) {
  disk.secrets ??= [secret]
  const keyring = new Keyring(disk.secrets, idOfSecret)
  let saving = Promise.resolve()
  keyring.onChange(() => {
    const { secrets } = keyring
    const save = async () => {
      await new Promise(resolve => process.after(SAVE_MS, resolve))
      if (secrets.length > 0) disk.secrets = secrets
    }
    return (saving = saving.then(save))
  })
  return keyring
}

export function issuerOf(mesh, keyring) {
  return {
    keyring,
    newSecret() {
      mesh.secrets.push(`secret ${mesh.secrets.length}`)
      return mesh.secrets.at(-1)
    },
    invite: async (secret, _, grant) => JSON.stringify({ secret, grant })
  }
}

/** The handshake: whether the callee lets the caller in, and what it tells one that it won't. */
export function shakeHands(caller, callee) {
  const proved = caller.pass === undefined ? caller.keyring.secrets : [caller.pass.secret]
  if (proved.some(secret => callee.keyring.secrets.includes(secret))) return undefined
  const { retired } = callee.keyring
  return () => {
    caller.keyring?.drop(retired)
    const hasEnded = caller.pass !== undefined || caller.keyring.secrets.length === 0
    return caller.isClient && hasEnded
      ? { type: 'denied', code: 'UNAUTHORIZED', message: 'The invite has ended.' }
      : { type: 'unsent' }
  }
}

/** A guest's request with the names that the peer gives to its session and its transaction. */
export function asRenamed(request, pass) {
  if (pass === undefined) return request
  const own = name => prefixOfGuest(pass) + name
  const { ticket, txn } = request
  const renamed = { ...request }
  if (ticket !== undefined) renamed.ticket = { ...ticket, session: own(ticket.session) }
  if (typeof txn === 'string') renamed.txn = own(txn)
  else if (txn !== undefined) renamed.txn = { ...txn, id: own(txn.id), caller: own(txn.caller) }
  return renamed
}

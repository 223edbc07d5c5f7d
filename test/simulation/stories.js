// What the tests that tell one story in virtual time have in common.
export const keyOf = i => `key${String(i).padStart(5, '0')}`

export function entries(count, from = 0, value = 'old') {
  return Array.from({ length: count }, (_, i) => ({ key: keyOf(from + i), value }))
}

/** A settled mesh that holds `keys` keys. Returns a client. */
export async function filled(mesh, peers, keys, settings = {}) {
  await mesh.form(peers, { slack: 4, ...settings })
  const { db } = mesh.client()
  await db.load(entries(keys))
  await db.settled()
  return db
}

/** Cuts `machines` off from the other peers, but not from clients. Returns what heals it. */
export function isolate(mesh, ...machines) {
  return mesh.wire.cut(
    (from, to) =>
      from.id !== '' && to.id !== '' && machines.includes(from) !== machines.includes(to)
  )
}

/** Calls `strike(message)` once, as the first message that `matches` leaves. Resolves then. */
export function onFirst(mesh, matches, strike = () => {}) {
  return new Promise(resolve => {
    mesh.wire.onMessage = message => {
      if (!matches(message)) return undefined
      mesh.wire.onMessage = () => {}
      resolve(message)
      return strike(message)
    }
  })
}

export async function settledAndEqual(mesh, db) {
  await mesh.until(
    () => !mesh.hasTxnRecords && mesh.layout.members.every(member => member.health !== 'down')
  )
  const status = await db.settled({ timeout: 120_000 })
  mesh.checkDisks()
  return status
}

import { batched } from './batched.js'
import { startNode } from './link.js'
import { RECORDS, ownerOf, partOf } from './ranges.js'
import { packStrings, unpackStrings } from './strings.js'
import { updater } from './transaction.js'

/** So many calls are worth a request of their own, while another is unanswered. */
const ENOUGH_CALLS = 64
const LOAD_KEYS = 10_000
const LOADERS = 4

/** LevelDB inserts keys faster in order. */
const byKey = (a, b) => (a.key < b.key ? -1 : 1)

function packEntries(entries) {
  const strings = []
  for (const { key, value } of entries) strings.push(key, value)
  return packStrings(strings)
}

export async function connectBare(addresses) {
  const node = await startNode()
  const links = await Promise.all(addresses.map(node.dial))

  /** Sends each owner its items in one request. Resolves to the answers, in the items' order. */
  async function scatter(type, items, keyOf, encode = group => group) {
    const groups = links.map(() => [])
    const owners = items.map(item => ownerOf(keyOf(item)))
    items.forEach((item, i) => groups[owners[i]].push(item))
    const answers = await Promise.all(
      groups.map((group, owner) => group.length > 0 && links[owner].ask(type, encode(group)))
    )
    const taken = links.map(() => 0)
    return owners.map(owner => answers[owner]?.[taken[owner]++])
  }

  // A bundle waits for all three owners, which makes fewer syncs than a queue for each.
  const write = entries => scatter('write', entries, entry => entry.key, packEntries)
  const put = batched(write, ENOUGH_CALLS)
  const get = batched(keys => scatter('get', keys, key => key, packStrings), ENOUGH_CALLS)
  const prepare = batched(parts => scatter('prepare', parts, part => part.keys[0]))

  return {
    get,
    getMany: keys => Promise.all(keys.map(get)),
    put: (key, value) => put({ key, value }),
    // One request at a time, so each finds the sums of the last on disk.
    increment: batched(keys => scatter('increment', keys, key => key)),
    update: updater(links, get, prepare),
    async scan(gte, limit, lt) {
      const entries = []
      for (let owner = ownerOf(gte); owner <= ownerOf(lt) && entries.length < limit; owner++) {
        const range = { ...partOf(owner, gte, lt), limit: limit - entries.length }
        const page = unpackStrings(await links[owner].ask('scan', range))
        for (let i = 0; i < page.length; i += 2) entries.push({ key: page[i], value: page[i + 1] })
      }
      return entries
    },
    async count(prefix) {
      const counts = await Promise.all(
        links.map((link, owner) => link.ask('count', partOf(owner, prefix, prefix + RECORDS)))
      )
      return counts.reduce((sum, count) => sum + count)
    },
    async load(entries) {
      let at = 0
      await Promise.all(
        Array.from({ length: LOADERS }, async () => {
          while (at < entries.length) await write(entries.slice(at, (at += LOAD_KEYS)).sort(byKey))
        })
      )
    },
    rest: () => Promise.all(links.map(link => link.ask('rest'))),
    close: node.stop
  }
}

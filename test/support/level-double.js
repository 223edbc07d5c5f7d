/**
 * As much of an abstract-level database as a mirror uses, over the Map `data`. Each call awaits
 * `delay()` before and after it takes effect, so a process that dies leaves it done or not.
 */
export function levelOver(data, delay) {
  async function slowly(work) {
    await delay()
    const result = work()
    await delay()
    return result
  }
  return {
    open: async () => {},
    getMany: keys => slowly(() => keys.map(key => data.get(key))),
    batch: writes =>
      slowly(() => {
        for (const { type, key, value } of writes) {
          if (type === 'put') data.set(key, value)
          else data.delete(key)
        }
      }),
    iterator({ gte, lt, reverse, limit }) {
      const all = [...data].filter(([key]) => key >= gte && key < lt)
      const left = all.sort(([a], [b]) => (a < b !== reverse ? -1 : 1)).slice(0, limit)
      return { nextv: size => slowly(() => left.splice(0, size)), close: async () => {} }
    }
  }
}

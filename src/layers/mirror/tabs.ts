// Mirrors that share a store take turns at it, and tell each other what they did. In a browser
// that is done by Web Locks and a BroadcastChannel. Anywhere else, one process has the store.
import { abortable } from '../../core/client/layer-host.js'
import { invalid } from '../../errors.js'
import type { LevelStore } from './api.js'

export interface Tabs<News> {
  /** Runs `work` once nobody else has the lock `name`. The signal ends only the wait. */
  exclusive: <T>(name: string, work: () => Promise<T>, signal?: AbortSignal) => Promise<T>
  /** To all, this one too. */
  tell: (news: News) => void
  close: () => void
}

interface Group {
  /** For each lock, what resolves when the last in line is done. */
  lines: Map<string, Promise<unknown>>
  listeners: Set<(news: never) => void>
}

/** By database, and then by the start of the keys in it. */
const groups = new WeakMap<object, Map<string, Group>>()

export function inProcess<News>(
  database: object,
  name: string,
  hear: (news: News) => void
): Tabs<News> {
  const ofDatabase = groups.get(database) ?? new Map<string, Group>()
  const group: Group = ofDatabase.get(name) ?? { lines: new Map(), listeners: new Set() }
  groups.set(database, ofDatabase.set(name, group))
  group.listeners.add(hear)
  return {
    exclusive(lock, work, signal) {
      const before = group.lines.get(lock) ?? Promise.resolve()
      const done = abortable(signal, () => before).then(work)
      group.lines.set(
        lock,
        Promise.allSettled([before, done]).then(() => {})
      )
      return done
    },
    tell(news) {
      for (const listener of [...group.listeners]) listener(news as never)
    },
    close() {
      group.listeners.delete(hear)
      if (group.listeners.size === 0) ofDatabase.delete(name)
    }
  }
}

function inBrowser<News>(name: string, hear: (news: News) => void): Tabs<News> {
  if (!isSecureContext) {
    throw invalid(
      'Tabs can share a store safely only on a page from https or localhost. Serve the page so, or give the mirror no store.'
    )
  }
  const channel = new BroadcastChannel(name)
  channel.onmessage = ({ data }: MessageEvent<News>) => hear(data)
  return {
    exclusive: async (lock, work, signal) =>
      await navigator.locks.request(`${name} ${lock}`, { signal }, work),
    tell(news) {
      channel.postMessage(news)
      hear(news)
    },
    close: () => channel.close()
  }
}

export function tabsOf<News>(
  store: LevelStore,
  prefix: string,
  hear: (news: News) => void
): Tabs<News> {
  // A sublevel names the database that it is part of, and its own prefix there.
  const {
    db,
    parent,
    prefix: outer = ''
  } = store as { db?: object; parent?: object; prefix?: string }
  const database = (parent && db) ?? store
  const { type, location, namePrefix } = database as Record<string, string | undefined>
  return type === 'browser-level' && 'isSecureContext' in globalThis
    ? inBrowser(`${namePrefix}${location} ${outer}${prefix}`, hear)
    : inProcess(database, outer + prefix, hear)
}

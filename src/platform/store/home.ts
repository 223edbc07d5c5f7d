import { chmod, mkdir, readdir, rename, rm } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { invalid } from '../../errors.js'
import { TEMPORARY_SUFFIX, syncFolder } from './atomic-file.js'
import { PROFILE_FILE, type Profile, readProfile, writeProfile } from './directory.js'
import { openDiskEngine } from './disk-engine.js'
import { corrupt, diskFailure, isMissing } from './failures.js'
import { LevelStore } from './level-store.js'
import { openMemoryEngine } from './memory-engine.js'
import { takeMutex } from './mutex.js'

/** Where a peer keeps things: a data directory that it has to itself, or memory. */
export interface Home {
  readonly store: LevelStore
  /** As it was on opening. */
  readonly profile: Profile
  /** For temporary files; emptied on opening. */
  readonly spillDir: string | undefined
  /** Saves take effect in the order of the calls. */
  save: (profile: Profile) => Promise<void>
  /** With `erase`, leaves the directory ready to found or join a mesh anew. */
  close: (options: { erase: boolean }) => Promise<void>
}

const MUTEX = 'rangemesh.lock'
const TRASH = 'rangemesh.trash'
const STORE = 'store'
const SPILL = 'spill'
/**
 * What may lie in a directory that holds no peer: our own leavings, and those of file systems and
 * desktops.
 */
const HARMLESS = new Set([
  MUTEX,
  TRASH,
  PROFILE_FILE + TEMPORARY_SUFFIX,
  'lost+found',
  '.DS_Store',
  'Thumbs.db',
  'desktop.ini',
  '.gitkeep'
])
const BLANK: Profile = { key: '', invite: '', member: false, listen: [] }

export async function openHome(dir: string | undefined): Promise<Home> {
  if (dir === undefined) {
    const store = new LevelStore(await openMemoryEngine())
    return {
      store,
      profile: BLANK,
      spillDir: undefined,
      save: () => Promise.resolve(),
      close: () => store.close()
    }
  }
  let release: (() => Promise<void>) | undefined
  try {
    // The process may change its working directory while the peer runs.
    const path = resolve(dir)
    await claim(path)
    release = await takeMutex(path, join(path, MUTEX))
    return await openOwn(path, release)
  } catch (error) {
    await release?.()
    throw diskFailure(dir, error)
  }
}

/** Writes nothing to a directory that is not ours, or that is of a newer format. */
async function claim(dir: string): Promise<void> {
  const names = await readdir(dir).catch((error: unknown): string[] => {
    if (isMissing(error)) return []
    throw error
  })
  if ((await readProfile(dir)) !== undefined) return
  if (names.includes(MUTEX) && names.includes(STORE)) {
    throw corrupt(dir, `${PROFILE_FILE} is missing`)
  }
  const foreign = names.find(name => !HARMLESS.has(name))
  if (foreign !== undefined) {
    throw invalid(
      `${dir} is not empty (it holds ${JSON.stringify(foreign)}) and is not a rangemesh directory. Give a new or empty directory.`
    )
  }
  const created = await mkdir(dir, { recursive: true })
  await chmod(dir, 0o700)
  if (created === undefined) return
  for (let made = dir; made.length >= created.length; made = dirname(made)) {
    await syncFolder(dirname(made))
  }
}

async function openOwn(dir: string, release: () => Promise<void>): Promise<Home> {
  const found = await readProfile(dir)
  // This also marks it with today's format, before the store holds what an older release misreads.
  await writeProfile(dir, found ?? BLANK)
  await remove(join(dir, TRASH))
  await remove(join(dir, SPILL))
  await mkdir(join(dir, SPILL))
  const store = new LevelStore(await openDiskEngine(dir, join(dir, STORE)))
  let saving = Promise.resolve()
  return {
    store,
    profile: found ?? BLANK,
    spillDir: join(dir, SPILL),
    save(profile) {
      const saved = saving
        .then(() => {
          // Another peer's directory may have taken the place of ours.
          store.checkUsable()
          return writeProfile(dir, profile)
        })
        .catch((error: unknown) => {
          throw diskFailure(dir, error)
        })
      saving = saved.catch(() => {})
      return saved
    },
    async close({ erase }) {
      try {
        await saving
        await store.close()
        if (erase && store.failure === undefined) await eraseContents(dir)
      } finally {
        await release()
      }
    }
  }
}

/** In an order that leaves a directory that opens, wherever a crash cuts it short. */
async function eraseContents(dir: string): Promise<void> {
  await writeProfile(dir, { ...((await readProfile(dir)) ?? BLANK), member: false })
  await rename(join(dir, STORE), join(dir, TRASH))
  await remove(join(dir, SPILL))
  await syncFolder(dir)
  await remove(join(dir, PROFILE_FILE))
  await remove(join(dir, TRASH))
}

function remove(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true })
}

// The directory of `rangemesh local`, which holds a directory for each peer.
import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { belongsToMesh, type Profile, readMemberProfile } from '../../platform/store/directory.js'

export interface LocalPeer {
  name: string
  dir: string
}

async function numbersIn(dir: string): Promise<number[]> {
  const names = await readdir(dir).catch(() => [])
  return names
    .filter(name => /^peer-[1-9]\d*$/.test(name))
    .map(name => Number(name.slice('peer-'.length)))
    .sort((a, b) => a - b)
}

function localPeer(dir: string, number: number): LocalPeer {
  return { name: `peer-${number}`, dir: join(dir, `peer-${number}`) }
}

/** The peers in `dir` that are still members; none if it is not a local mesh. */
export async function localMembers(dir: string): Promise<LocalPeer[]> {
  const members: LocalPeer[] = []
  for (const number of await numbersIn(dir)) {
    const peer = localPeer(dir, number)
    if (await belongsToMesh(peer.dir)) members.push(peer)
  }
  return members
}

/** `dir` is that of a peer, or of a local mesh. */
export async function profileIn(dir: string): Promise<Profile> {
  return await readMemberProfile((await localMembers(dir)).at(0)?.dir ?? dir)
}

/** Places for more peers, under names that no earlier one had. */
export async function newLocalPeers(dir: string, count: number): Promise<LocalPeer[]> {
  const last = (await numbersIn(dir)).at(-1) ?? 0
  return Array.from({ length: count }, (_, at) => localPeer(dir, last + at + 1))
}

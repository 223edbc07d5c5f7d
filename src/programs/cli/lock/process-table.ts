// The processes of this machine that have not ended. Libraries for process trees know only each
// one's parent, which an orphan has lost.
import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'

export interface Running {
  pid: number
  parent: number
  /** Of its session, or where that is not told, of its process group. */
  leader: number
  /** Empty for another user's. */
  environment: string
}

function readProc(pid: string, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'latin1')
  } catch {
    // It has ended, or is another user's.
    return ''
  }
}

function statOf(pid: string): { state: string; parent: number; leader: number; start: number } {
  const stat = readProc(pid, 'stat')
  // The fields follow the name, which may hold any character.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
  const [parent, leader, start] = [1, 3, 19].map(at => Number(fields[at]))
  return { state: fields[0], parent, leader, start }
}

/** Leaves out those that are older than this one. Many containers have no `ps`. */
function fromProc(): Running[] {
  const since = statOf('self').start
  const pids = readdirSync('/proc').filter(name => /^\d+$/.test(name))
  return pids.flatMap(pid => {
    const { state, parent, leader, start } = statOf(pid)
    if (state === 'Z' || !(start >= since)) return []
    return { pid: Number(pid), parent, leader, environment: readProc(pid, 'environ') }
  })
}

export function fromPs(): Running[] {
  const columns = ['pid=', 'ppid=', 'pgid=', 'stat=', 'command='].flatMap(name => ['-o', name])
  const table = execFileSync('ps', ['axeww', ...columns], { maxBuffer: Infinity }).toString()
  const rows = table.matchAll(/^ *(\d+) +(\d+) +(\d+) +[^Z ](.*)/gm)
  return [...rows].map(([, pid, parent, leader, environment]) => ({
    pid: Number(pid),
    parent: Number(parent),
    leader: Number(leader),
    environment
  }))
}

export const processTable = process.platform === 'linux' ? fromProc : fromPs

// What Linux says of a process.
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'

export function cpuMs(pid) {
  return readdirSync(`/proc/${pid}/task`).reduce(
    (ms, task) => ms + parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8')) / 1e6,
    0
  )
}

/**
 * The memory that the process needs now. Resident memory would also count the tables that LevelDB
 * maps, which are cache: the kernel takes them back whenever it wants the room.
 */
export function anonymousMB(pid) {
  const kiB = readFileSync(`/proc/${pid}/status`, 'utf8').match(/RssAnon:\s+(\d+)/)[1]
  return Math.round((Number(kiB) * 1024) / 1e6)
}

/** Linux keeps no peak of anonymous memory, so this samples it. Gives the function that stops. */
export function trackAnonymousMB(pids) {
  const most = []
  const sample = () =>
    pids().forEach((pid, i) => {
      if (pid !== undefined) most[i] = Math.max(most[i] ?? 0, anonymousMB(pid))
    })
  const timer = setInterval(sample, 100).unref()
  return () => {
    clearInterval(timer)
    sample()
    return most
  }
}

export function diskMB(dir) {
  return Math.round(
    readdirSync(dir, { recursive: true }).reduce(
      (bytes, file) => bytes + (statSync(join(dir, file), { throwIfNoEntry: false })?.size ?? 0),
      0
    ) / 1e6
  )
}

// What Linux says of a process.
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'

export function cpuMs (pid) {
  return readdirSync(`/proc/${pid}/task`).reduce((ms, task) => ms + parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8')) / 1e6, 0)
}

/** The most that has been resident, or with `VmRSS` what is now. */
export function residentMB (pid, field = 'VmHWM') {
  return Math.round(Number(readFileSync(`/proc/${pid}/status`, 'utf8').match(`${field}:\\s+(\\d+)`)[1]) * 1024 / 1e6)
}

export function diskMB (dir) {
  return Math.round(readdirSync(dir, { recursive: true }).reduce((bytes, file) => bytes + (statSync(join(dir, file), { throwIfNoEntry: false })?.size ?? 0), 0) / 1e6)
}

/** Windows has no groups of processes. */
export const HAS_GROUPS = process.platform !== 'win32'

/** Signals a child of a cluster, and all that its application has started. */
export function signalGroup(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(HAS_GROUPS ? -pid : pid, signal)
  } catch (error) {
    // They have all ended. macOS says so by EPERM while one has yet to be waited for.
    const { code } = error as NodeJS.ErrnoException
    if (code !== 'ESRCH' && code !== 'EPERM') throw error
  }
}

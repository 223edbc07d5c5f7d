/** The results of all `runs` by their names, or of only the `nth`. */
export async function runSome(runs, nth) {
  const results = {}
  for (const [at, [name, run]] of Object.entries(runs).entries()) {
    if (nth === undefined || nth === at + 1) results[name] = await run()
  }
  return results
}

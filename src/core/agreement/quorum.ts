/**
 * Asks every voter, and resolves to the answers as soon as a majority has given one, or to
 * undefined as soon as that can no longer happen. `ask` resolves to undefined for a no.
 */
export function majorityOf<T>(
  voters: readonly string[],
  ask: (voter: string) => Promise<T | undefined>
): Promise<T[] | undefined> {
  return new Promise((resolve, reject) => {
    const answers: T[] = []
    let noes = 0
    for (const voter of voters) {
      ask(voter).then(answer => {
        if (answer === undefined) noes++
        else answers.push(answer)
        if (answers.length * 2 > voters.length) resolve([...answers])
        else if (noes * 2 >= voters.length) resolve(undefined)
      }, reject)
    }
  })
}

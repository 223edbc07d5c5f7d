/** Runs `work`, and resolves to the number of turns that the event loop took meanwhile. */
export async function turnsDuring(work) {
  let turns = 0
  let next = setImmediate(function count() {
    turns++
    next = setImmediate(count)
  })
  try {
    await work()
    return turns
  } finally {
    clearImmediate(next)
  }
}

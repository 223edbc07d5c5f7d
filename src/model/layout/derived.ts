/** Works `derive` out once for each layout, or part of one. They are never changed in place. */
export function derived<From extends object, T>(derive: (from: From) => T): (from: From) => T {
  const known = new WeakMap<From, T>()
  return from => {
    if (!known.has(from)) known.set(from, derive(from))
    return known.get(from) as T
  }
}

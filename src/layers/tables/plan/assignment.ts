/** For each item, the worker that gets it. */
export type Assignment = number[]

export function zeros(length: number): number[] {
  return new Array<number>(length).fill(0)
}

export function largestOf(numbers: readonly number[]): number {
  return numbers.reduce((largest, number) => Math.max(largest, number), 0)
}

/** The items in order of falling size. Equal ones keep their order, so plans are deterministic. */
export function largestFirst(sizes: readonly number[]): number[] {
  return [...sizes.keys()].sort((a, b) => sizes[b] - sizes[a])
}

// Tells built-in types apart, whichever realm made the value. Jest and vitest run modules in a `vm`
// context, whose `Error` and `Uint8Array` are not those that Node's own functions give, and each
// frame of a page has its own too. `instanceof` is false across that border.

/** The name that the language gives to a value's type, such as `Object`, `Map` or `Date`. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1)
}

/** A `Buffer` is one too. */
export function isUint8Array(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === 'Uint8Array'
}

export function isDate(value: unknown): value is Date {
  return value instanceof Date || tagOf(value) === 'Date'
}

export function isMap(value: unknown): value is Map<unknown, unknown> {
  return typeof value === 'object' && tagOf(value) === 'Map'
}

export function isError(value: unknown): value is Error {
  // Some libraries build their errors on `Error.prototype` alone, and those have no tag.
  return value instanceof Error || ['Error', 'DOMException'].includes(tagOf(value))
}

export function isAggregateError(value: unknown): value is AggregateError {
  return isError(value) && 'errors' in value && Array.isArray(value.errors)
}

export function isAbortSignal(value: unknown): value is AbortSignal {
  return value instanceof AbortSignal || tagOf(value) === 'AbortSignal'
}

/** An object whose contents are its properties. A Promise or a Map would pass for an empty one. */
export function isRecord(value: unknown): value is object {
  const tag = tagOf(value)
  return tag === 'Object' || tag === 'Module'
}

/**
 * Lets `await using` end the object, by its method of that name. Where the platform lacks the
 * symbol, as Safari does, esbuild and Babel look for the registered one.
 */
export function disposable<T extends AsyncDisposable>(
  end: keyof NoInfer<T> & ('close' | 'release' | 'stop'),
  object: Omit<NoInfer<T>, typeof Symbol.asyncDispose>
): T {
  const symbol = Symbol.asyncDispose ?? Symbol.for('Symbol.asyncDispose')
  const dispose = async (): Promise<void> => {
    await (object as Record<string, () => unknown>)[end]()
  }
  return Object.assign(object, { [symbol]: dispose }) as unknown as T
}

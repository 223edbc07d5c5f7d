// libp2p calls Promise.withResolvers, which Node has only from version 22.
if (!('withResolvers' in Promise)) {
  Object.defineProperty(Promise, 'withResolvers', {
    configurable: true,
    writable: true,
    value: function withResolvers(this: PromiseConstructor) {
      let settlers = {}
      const promise = new this((resolve, reject) => {
        settlers = { resolve, reject }
      })
      return { promise, ...settlers }
    }
  })
}

export {}

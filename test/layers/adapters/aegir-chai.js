// Stands in for `aegir/chai`, which interface-datastore-tests imports, so that all of aegir need
// not be installed.
import { Assertion, expect, use } from 'chai'
import chaiAsPromised from 'chai-as-promised'

use(chaiAsPromised)
// The suite calls these, as in `.to.be.true()`; in plain chai they are getters.
for (const [name, holds] of Object.entries({
  true: value => value === true,
  false: value => value === false,
  exist: value => value !== undefined && value !== null
})) {
  delete Assertion.prototype[name]
  Assertion.addMethod(name, function () {
    this.assert(
      holds(this._obj),
      `expected #{this} to be ${name}`,
      `expected #{this} not to be ${name}`
    )
  })
}

export { expect }

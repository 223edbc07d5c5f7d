import { expect } from 'chai'
import { startBare } from '../../scripts/bench/bare/index.js'
import { BESIDE_ETCD, dataSet } from '../../scripts/bench/workloads.js'

describe("the benchmark's bare store", () => {
  // So few keys make scans cross owners, and transactions clash.
  const plan = { data: dataSet(150), roundMs: 50, loadKeys: 1000 }
  const side = { name: 'limit' }

  before(async () => {
    side.store = await startBare()
    await side.store.load(plan.data.entries)
  })
  after(() => side.store?.stop())

  for (const [name, workload] of Object.entries(BESIDE_ETCD)) {
    it(`passes the checks of ${name}`, async () => {
      expect((await workload(side, plan)).rate).to.be.above(0)
    })
  }

  it('loses no update to transactions that clash across two owners', async () => {
    const keys = ['0/sum', 'f/sum']
    await side.store.load(keys.map(key => ({ key, value: '0' })))
    const addOne = values => values.map(value => String(Number(value) + 1))
    await Promise.all(
      Array.from({ length: 20 }, (_, i) => side.store.update(i % 4 ? keys : [keys[0]], addOne))
    )
    expect(await side.store.getMany(keys)).to.deep.equal(['20', '15'])
    expect(await side.store.scan('f/', 1, 'g')).to.deep.equal([{ key: 'f/sum', value: '15' }])
  })
})

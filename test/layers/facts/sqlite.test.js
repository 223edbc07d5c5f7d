// SQLite cannot put off a UNIQUE or a CHECK to the end of a transaction. So it keeps the facts in
// plain tables, and each transaction ends by copying them into tables that have the constraints.
import assert from 'node:assert/strict'
import { facts, ObjectRef } from 'rangemesh/facts'
import initSqlJs from 'sql.js'
import { sharedMesh } from '../../support/shared-mesh.js'
import { seededRandom } from '../../simulation/world.js'

const SEED = Number(process.env.SEED ?? 1)
const WRITES = Number(process.env.WRITES ?? 200)
const RELATIONS = ['P', 'Q']
const CATEGORIES = ['A', 'B', 'C']
const VALUES = [1, 2, 'one', 'x'.repeat(600)]
const SQL_TYPES = { number: 'integer', string: 'text', object: 'null' }

const TABLES = `
  PRAGMA foreign_keys = ON;
  CREATE TABLE object (id PRIMARY KEY);
  CREATE TABLE member (x REFERENCES object ON DELETE CASCADE, c, UNIQUE (x, c));
  CREATE TABLE fact (x REFERENCES object ON DELETE CASCADE, r, v, y REFERENCES object ON DELETE CASCADE);
  CREATE TABLE below (c, parent, UNIQUE (c, parent));
  CREATE TABLE rule (r PRIMARY KEY, json);
  CREATE VIEW within AS WITH RECURSIVE up (x, c) AS (
    SELECT x, c FROM member UNION SELECT x, parent FROM up JOIN below USING (c)
  ) SELECT * FROM up;`

function constrainedCopy(r, { type, single, unique, requiredFor, to }) {
  return `
    CREATE TABLE target (id PRIMARY KEY);
    INSERT INTO target SELECT x FROM within WHERE c = '${to}';
    CREATE TABLE copy (
      x ${single ? 'UNIQUE' : ''},
      v ${unique ? 'UNIQUE' : ''} ${type ? `CHECK (typeof(v) = '${SQL_TYPES[type]}')` : ''},
      y ${unique ? 'UNIQUE' : ''} ${to ? 'NOT NULL REFERENCES target' : ''});
    INSERT INTO copy SELECT DISTINCT x, v, y FROM fact WHERE r = '${r}';
    CREATE TABLE required (x NOT NULL);
    INSERT INTO required SELECT copy.x FROM within LEFT JOIN copy USING (x) WHERE c = '${requiredFor}';
    DROP TABLE required; DROP TABLE copy; DROP TABLE target;`
}

const columns = y => (y instanceof ObjectRef ? [null, y.id] : [y, null])

/** The statements for each method of `tx`. */
const SQL = {
  createAs: (x, categories) => [
    ['INSERT INTO object VALUES (?)', x.id],
    ...categories.flatMap(category => SQL.classify(x, category))
  ],
  destroy: x => [['DELETE FROM object WHERE id = ?', x.id]],
  classify: (x, c) => [['INSERT OR IGNORE INTO member VALUES (?, ?)', x.id, c]],
  declassify: (x, c) => [['DELETE FROM member WHERE x = ? AND c = ?', x.id, c]],
  subcategory: (c, parent) => [['INSERT OR IGNORE INTO below VALUES (?, ?)', c, parent]],
  removeSubcategory: (c, parent) => [['DELETE FROM below WHERE c = ? AND parent = ?', c, parent]],
  add: (x, r, y) => [['INSERT INTO fact VALUES (?, ?, ?, ?)', x.id, r, ...columns(y)]],
  remove: (x, r, y) => [
    ['DELETE FROM fact WHERE x = ? AND r = ? AND v IS ? AND y IS ?', x.id, r, ...columns(y)]
  ],
  set: (x, r, values) => [
    ['DELETE FROM fact WHERE x = ? AND r = ?', x.id, r],
    ...values.flatMap(y => SQL.add(x, r, y))
  ],
  constrain: (r, rules) => [['REPLACE INTO rule VALUES (?, ?)', r, JSON.stringify(rules)]]
}

function drawWrite(random, existing, newId) {
  const objects = existing.map(id => new ObjectRef(id))
  const maybe = (chance, value) => (random.chance(chance) ? value : undefined)
  const [object, relation, category] = [objects, RELATIONS, CATEGORIES].map(
    list => () => random.pick(list)
  )
  const target = () => (random.chance(0.5) ? object() : random.pick(VALUES))
  const edge = () =>
    random.pick([
      ['A', 'B'],
      ['B', 'C'],
      ['A', 'C']
    ])
  const draws = {
    destroy: () => objects.splice(random.int(objects.length), 1),
    classify: () => [object(), category()],
    declassify: () => [object(), category()],
    subcategory: edge,
    removeSubcategory: edge,
    add: () => [object(), relation(), target()],
    remove: () => [object(), relation(), target()],
    set: () => [object(), relation(), Array.from({ length: random.int(3) }, target)],
    constrain() {
      const to = maybe(0.35, category())
      const type = to ? undefined : maybe(0.2, random.pick(Object.keys(SQL_TYPES)))
      const [single, unique] = [random.chance(0.4), random.chance(0.4)]
      return [relation(), { type, single, unique, to, requiredFor: maybe(0.4, category()) }]
    }
  }
  return Array.from({ length: 1 + random.int(4) }, () => {
    const method = random.pick([...Object.keys(draws), 'set', 'add', 'constrain'])
    if (objects.length > random.int(4)) return [method, draws[method]()]
    objects.push(new ObjectRef(newId()))
    return ['createAs', [objects.at(-1), random.chance(0.7) ? [category()] : []]]
  })
}

describe('facts under constraints, against SQLite', () => {
  const mesh = sharedMesh(1)

  it(`accept and refuse the same writes, and keep the same facts (SEED=${SEED})`, async () => {
    const sql = new (await initSqlJs()).Database()
    const rows = query => sql.exec(query)[0]?.values ?? []
    const isAccepted = changes => {
      sql.run('BEGIN')
      for (const [text, ...values] of changes.flatMap(([method, args]) => SQL[method](...args))) {
        sql.run(text, values)
      }
      try {
        for (const [r, json] of rows('SELECT * FROM rule'))
          sql.run(constrainedCopy(r, JSON.parse(json)))
      } catch (error) {
        assert.match(error.message, /constraint failed/)
        sql.run('ROLLBACK')
        return false
      }
      sql.run('COMMIT')
      return true
    }
    sql.run(TABLES)
    const db = facts(mesh.peers[0], 'db')
    const random = seededRandom(SEED)
    const refusals = new Set()
    let ids = 0
    for (let i = 0; i < WRITES; i++) {
      const existing = rows('SELECT id FROM object').flat()
      const changes = drawWrite(random, existing, () => (ids++ * 7919).toString(16))
      const writing = db.write(tx => changes.forEach(([method, args]) => tx[method](...args)))
      const error = await writing.catch(thrown => thrown)
      const story = `Write ${i}, ${JSON.stringify(changes)}: ${error?.message}`
      assert.equal(error?.code, isAccepted(changes) ? undefined : 'CONSTRAINT', story)
      if (error !== undefined) refusals.add(error.rule)
      if (i % 10 !== 9) continue
      for (const [id] of rows('SELECT id FROM object')) {
        const held = Object.entries(await db.read(db.ref(id))).flatMap(([r, values]) =>
          [values].flat().map(y => [r, ...columns(y)])
        )
        const wanted = rows(`SELECT DISTINCT r, v, y FROM fact WHERE x = '${id}'`)
        assert.deepEqual(held.sort(), wanted.sort(), story)
      }
    }
    assert.deepEqual([...refusals].sort(), ['requiredFor', 'single', 'to', 'type', 'unique'])
  })
})

// Never run: test/slow/types.test.js compiles it against the package's declarations.
import { connect, type Space, type Tuple } from 'rangemesh'
import { type Row, type Table, tables, type Value, type Where } from 'rangemesh/tables'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare function typeOf<T>(value: T): {
  is: <U>(..._: Same<T, U> extends true ? [] : [never]) => void
}

interface Job {
  to: string
}
interface Film {
  title: string
  kind: 'short' | 'long'
  director?: string
  rating: number | null
  date: string
  tags: string[]
}
declare const job: Job
declare const film: Film

await using db = await connect('invite')
await using lock = await db.tryLock('nightly')
await using snapshot = await db.snapshot()
await using changes = await db.watch()

// Spaces.
const jobs = db.space<Job>('jobs', { keys: 'tuple', values: 'json' })
typeOf(jobs).is<Space<Tuple, Job>>()
typeOf(db.space<Job>('jobs', { values: 'json' })).is<Space<string, Job>>()
typeOf(db.space<string>('jobs', { keys: 'bytes', values: 'json' })).is<Space<Uint8Array, string>>()
typeOf(db.space('jobs', { values: 'json' })).is<Space<string, unknown>>()
typeOf(db.space('jobs', { values: 'bytes' })).is<Space<string, Uint8Array>>()
typeOf(db.space<'tuple', 'json', Job>('jobs', { keys: 'tuple', values: 'json' })).is<typeof jobs>()
const inferred: Space<Tuple, Job> = db.space('jobs', { keys: 'tuple', values: 'json' })
typeOf(await snapshot.space(inferred).get([1])).is<Job | undefined>()
// @ts-expect-error Text is no job.
db.space<Job>('jobs')
// @ts-expect-error Its keys are text.
const mistaken: Space<Tuple, Job> = db.space('jobs', { values: 'json' })

await db.transaction(async tx => {
  tx.space(jobs).put([await tx.increment('next')], job)
  typeOf(await tx.space<Job>('jobs', { values: 'json' }).get('k')).is<Job | undefined>()
  // @ts-expect-error It is no job.
  tx.space(jobs).put([1], { from: 'ada' })
  const own = await tables(tx).open<Film>('films')
  typeOf(await own.select({ kind: 'long' }).toArray()).is<Film[]>()
  // @ts-expect-error It is misspelt.
  await own.delete({ titel: 'Up' })
})

// Tables with a type.
const films = await tables(db).create<Film>('films', { grid: { rating: 1 }, key: ['title'] })
await films.insert([film])
await films.update({ director: null }, { rating: 5 })
const good: Where<Film> = {
  rating: { gte: 8 },
  or: [{ kind: { gt: 'l' } }, { title: { contains: 'a' } }]
}
typeOf(await films.select(good).toArray()).is<Film[]>()
typeOf(await films.select({}, { columns: ['title'], orderBy: [['rating', 'desc']] }).toArray()).is<
  { title: string }[]
>()
const [group] = await films.select().group(
  ['director', { year: 'date' }, { month: 'date', as: 'when' }],
  {
    n: 'count',
    kinds: { countDistinct: 'kind' },
    mean: { avg: 'rating' },
    first: { min: 'title' }
  },
  { having: { n: { gte: 5 } }, orderBy: [['mean', 'desc'], 'year'] }
)
typeOf(group).is<{
  director: string | null
  year: number | null
  when: string | null
  n: number
  kinds: number
  mean: number | null
  first: string | null
}>()
// @ts-expect-error Each of these has a misspelt column.
await tables(db).create<Film>('films', { grid: ['ratng'] })
// @ts-expect-error
films.select({ titel: 'Up' })
// @ts-expect-error
films.select({ or: [{ titel: 'Up' }] })
// @ts-expect-error
films.select({}, { columns: ['titel'] })
// @ts-expect-error
films.select({}, { orderBy: [['titel', 'desc']] })
// @ts-expect-error
films.select().group(['directer'])
// @ts-expect-error
films.select().group([], { mean: { avg: 'ratng' } })
// @ts-expect-error
films.select().group([], { n: 'count' }, { having: { count: 5 } })
// @ts-expect-error A rating is a number.
films.select({ rating: { gte: '8' } })

// Tables without one.
const any = await tables(db).create('any', { grid: ['a'], key: ['b'] })
typeOf(any).is<Table<Row>>()
await any.insert([film, { a: 1 }])
typeOf(await any.select({ a: { startsWith: 'x' } }, { columns: ['a'] }).toArray()).is<Row[]>()
typeOf(await any.select().group(['a'], { n: 'count' })).is<{ a: Value; n: number }[]>()
typeOf(await any.select().group(['a'] as string[], { n: 'count' })).is<Row[]>()
const join = tables(db).join('films', { any: { on: 'title' } })
typeOf((await join.group(['any.a'], { n: 'count' }, { having: { n: 1 } }))[0].n).is<number>()

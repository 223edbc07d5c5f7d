// Whether a column is dates, and in which order it has day, month and year.
import { invalid } from '../../../errors.js'
import { quoted } from '../../safe-text.js'
import { type DateOrder, readDate, toIso } from '../dates.js'
import { meansMissing } from '../numbers.js'
import type { Cell, Example } from '../row.js'
import { badCell, type ColumnCase, type ColumnRule, shown, tell, tellOfMissing } from './column.js'

/** The cell that rules out the order that got furthest. */
function lastMisfit({ survey }: ColumnCase): Example {
  return Object.values(survey.dates.misfits).reduce((a, b) => (b.line > a.line ? b : a))
}

function orderAsked(column: ColumnCase, order: DateOrder): DateOrder {
  const misfit = column.survey.dates.misfits[order]
  if (misfit === undefined) return order
  throw badCell(
    column,
    misfit,
    `is no date under --dates ${order}. Mend it, give another order, or name the column in --text.`
  )
}

/** Tells the user why, if there is none. */
function orderFound(column: ColumnCase, foreign: Example): DateOrder | undefined {
  const { survey, held, file } = column
  const { orders, twoWays, shortYear, forms } = survey.dates
  const stored = held?.spelling?.dates
  const holdsIso = stored !== undefined && stored !== 'text'
  const earlier = orders.find(order => order === stored && order !== 'ymd')
  const stays = (why: string): undefined => {
    if (holdsIso && file.mustFollow) {
      throw invalid(
        `The column ${quoted(column.name)} cannot join the ISO dates in the table, ${why}`
      )
    }
    tell(column, `stays text, ${why}`)
  }
  if (orders.length === 0) {
    return stays(
      `because ${shown(lastMisfit(column))} is no date like the others. Mend it, or give --dates text.`
    )
  }
  if (earlier !== undefined) return earlier
  if (stored === 'text') {
    return stays('like the dates that are stored in it. --dates makes the new ones ISO dates.')
  }
  if (shortYear !== undefined) {
    return stays(
      `because ${shown(shortYear)} has no century. For ISO dates from 1969 to 2068, give --dates dmy, mdy or ymd.`
    )
  }
  if (!forms.has('yearLast')) {
    // The program that wrote them as strings may be the one that reads them back.
    if (!file.hasTypes || holdsIso) return 'ymd'
    return stays(`with dates such as ${shown(foreign)}. --dates ymd makes them ISO dates.`)
  }
  if (orders.length === 1 || twoWays === undefined) return orders[0]
  return stays(
    `because ${shown(twoWays)} may have the day or the month first. Give --dates dmy or --dates mdy.`
  )
}

function dateIn(cell: Cell, order: DateOrder, beforeTime?: string): string | null | undefined {
  if (typeof cell !== 'string') return cell === null ? null : undefined
  const text = cell.trim()
  if (text === '' || meansMissing(text)) return null
  const date = readDate(text)
  return date && toIso(date, order, beforeTime)
}

function isoRule(column: ColumnCase, order: DateOrder): ColumnRule {
  const { dates } = column.survey
  const earlier = column.held?.spelling
  const beforeTime = earlier?.beforeTime ?? dates.beforeTime
  if (dates.otherZone !== undefined) {
    tell(column, `changes its time zone at ${shown(dates.otherZone)}, and sorts by the local time.`)
  }
  tellOfMissing(column)
  // 1/1/2024 fits either order, and says nothing about the next file.
  const isKnown = dates.twoWays !== undefined
  return {
    types: ['date'],
    spelling: { dates: isKnown ? order : 'ymd', beforeTime },
    read: cell => dateIn(cell, order, beforeTime)
  }
}

/** Nothing if the column is not dates. `asWritten` is its rule as text. */
export function dateRule(column: ColumnCase, asWritten: ColumnRule): ColumnRule | undefined {
  const { survey, file } = column
  const { looksLikeDates, foreign, orders } = survey.dates
  if (!looksLikeDates) return undefined
  const other = survey.numerals.first ?? survey.boolean ?? survey.nested
  if (foreign === undefined) {
    const isClean = orders.length > 0 && other === undefined && file.dates !== 'text'
    return isClean ? isoRule(column, 'ymd') : undefined
  }
  const kept: ColumnRule = { ...asWritten, spelling: { dates: 'text' } }
  if (file.dates === 'text') return kept
  if (other !== undefined) {
    tell(column, `stays as it is, because ${shown(other)} is no date like the others.`)
    return kept
  }
  const order =
    file.dates === undefined ? orderFound(column, foreign) : orderAsked(column, file.dates)
  if (order === undefined) return kept
  const rule = isoRule(column, order)
  const iso = rule.read(foreign.text) as string
  tell(
    column,
    `is dates: ${shown(foreign)} is stored as ${iso}. --dates text keeps them as written.`
  )
  return rule
}

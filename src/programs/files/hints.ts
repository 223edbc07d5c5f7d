/** What settles a file that could be read in more than one way. */
export interface Hints {
  format?: 'csv' | 'tsv' | 'json' | 'jsonl'
  encoding?: string
  delimiter?: string
  headerLine?: number
  columns?: string[]
  shortRows?: boolean
}

// Everything that programs may rely on, a fact to a line: exports with their types, error codes,
// commands, flags, routes and metrics.
import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import ts from 'typescript'
import { ERROR_CODES } from '../../dist/errors.js'

const pathOf = path => fileURLToPath(new URL(`../../${path}`, import.meta.url))
export const REPORT = pathOf('test/compatibility/surface.txt')

/**
 * Only their names are promised: libp2p fills in the components, and each error code has a line of
 * its own.
 */
const OPAQUE = ['RangemeshComponents', 'ErrorCode']

function exportLines() {
  const entries = Object.entries(
    JSON.parse(readFileSync(pathOf('package.json'), 'utf8')).exports
  ).filter(([, target]) => target.types !== undefined)
  const program = ts.createProgram(
    entries.map(([, { types }]) => pathOf(types)),
    { module: ts.ModuleKind.NodeNext, types: [], noLib: true }
  )
  const checker = program.getTypeChecker()
  const printer = ts.createPrinter({ removeComments: true })
  const print = node =>
    printer
      .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
      .replace(/\s+/g, ' ')
      .replace(/^(export )?(declare )?|;$/g, '')
  const resolve = symbol =>
    symbol !== undefined && (symbol.flags & ts.SymbolFlags.Alias) !== 0
      ? checker.getAliasedSymbol(symbol)
      : symbol
  const isOurs = node =>
    !node.getSourceFile().fileName.includes('/node_modules/') &&
    !ts.isTypeParameterDeclaration(node) &&
    (ts.isSourceFile(node.parent) || ts.isVariableDeclaration(node))
  /** Each overload has a line, so that one can be added beside those that are promised. */
  const printMember = member => {
    const overloads = member.type?.members ?? []
    if (overloads.length === 0 || !overloads.every(ts.isCallSignatureDeclaration)) {
      return [print(member)]
    }
    return overloads.map(overload => {
      const result = print(overload.type)
      return `${member.name.text}: ${print(overload).slice(0, -result.length - 2)} => ${result}`
    })
  }
  const lines = []
  const exported = new Set()
  for (const [entry, { types }] of entries) {
    for (const symbol of checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(pathOf(types)))
    )) {
      lines.push(`export rangemesh${entry.slice(1)} ${symbol.name}`)
      for (const node of resolve(symbol).declarations) exported.add(node)
    }
  }
  const checkExported = node => {
    if (ts.isIdentifier(node))
      for (const target of resolve(checker.getSymbolAtLocation(node))?.declarations ?? [])
        if (target.parent !== undefined && isOurs(target))
          assert.ok(
            exported.has(target),
            `${node.text} shows in a public type. Export it, or keep it out.`
          )
    ts.forEachChild(node, checkExported)
  }
  for (const node of exported) {
    if (OPAQUE.includes(node.name.text)) continue
    const members =
      ts.isInterfaceDeclaration(node) || ts.isClassDeclaration(node)
        ? node.members.filter(member => !/^(protected _|#)/.test(print(member)))
        : undefined
    const head = [...(node.typeParameters ?? []), ...(node.heritageClauses ?? [])]
    lines.push(
      members === undefined
        ? print(node)
        : `type ${node.name.text} ${head.map(part => print(part).trim()).join(' ')}`.trim(),
      ...(members?.flatMap(printMember).map(text => `member ${node.name.text} ${text}`) ?? [])
    )
    for (const part of members === undefined ? [node] : [...head, ...members]) checkExported(part)
  }
  return lines
}

async function commandLines(words = []) {
  const { stdout } = await promisify(execFile)(process.execPath, [
    pathOf('dist/programs/cli/main.js'),
    ...words,
    '--help'
  ])
  const help = stdout.split(/^Examples?:/m)[0]
  const terms = [...help.matchAll(/^ {2}(\S.*?)(?: {2}|$)/gm)].map(([, term]) => term)
  const commands = help.split('\n')[0].includes('[command]')
    ? terms
        .filter(term => /^[a-z]/.test(term))
        .map(term => term.split(' ')[0])
        .filter(name => name !== 'help')
    : []
  const name = ['rangemesh', ...words].join(' ')
  const lines = [
    `command ${help.split('\n')[0].replace('Usage: ', '')}`,
    ...terms.filter(term => term.startsWith('-')).map(flag => `flag ${name} ${flag}`)
  ]
  for (const command of commands) lines.push(...(await commandLines([...words, command])))
  return lines
}

function dashboardLines() {
  const found = (file, pattern) =>
    [...readFileSync(pathOf(`dist/programs/dashboard/${file}`), 'utf8').matchAll(pattern)].map(
      ([, name]) => name
    )
  // The routes under /api/ serve the page alone.
  return [
    ...found('server.js', /\[\s*['"](\/\w+)['"],\s+async/g).map(route => `route ${route}`),
    ...found('metrics.js', /\[\s*['"](\w+)['"],\s+['"][A-Z\d]/g).map(
      metric => `metric rangemesh_${metric}`
    )
  ]
}

export async function currentSurface() {
  return [
    ...new Set([
      ...exportLines(),
      ...ERROR_CODES.map(code => `code ${code}`),
      ...(await commandLines()),
      ...dashboardLines()
    ])
  ].sort()
}

export function promisedSurface() {
  return readFileSync(REPORT, 'utf8')
    .split(/\r?\n/)
    .filter(line => line !== '')
}

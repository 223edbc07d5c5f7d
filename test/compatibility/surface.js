// What the product offers to programs: its exports, their members, and the commands with their
// flags.
import { readdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import ts from 'typescript'
import { run } from '../support/command-line.js'

const pathOf = path => fileURLToPath(new URL(`../../${path}`, import.meta.url))
export const textOf = path => readFileSync(pathOf(path), 'utf8')
export const filesIn = (folder, ending) =>
  readdirSync(pathOf(folder))
    .filter(name => name.endsWith(ending))
    .map(name => `${folder}/${name}`)

/** libp2p and abstract-level fill these in, so no program names their members. */
const OPAQUE = ['RangemeshComponents', 'LevelStore']

const isHidden = node =>
  (ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier) !== 0 ||
  (node.name !== undefined && ts.isPrivateIdentifier(node.name))
const isMember = node => ts.isTypeElement(node) || ts.isClassElement(node)
const declaresType = node =>
  ts.isInterfaceDeclaration(node) || ts.isTypeAliasDeclaration(node) || ts.isClassDeclaration(node)

/** The names that each entry point exports, and the members of every type that those lead to. */
export function exportsAndMembers() {
  const sources = Object.entries(JSON.parse(textOf('package.json')).exports)
    .filter(([, target]) => target.types !== undefined)
    .map(([entry, { types }]) => ({
      entry: `rangemesh${entry.slice(1)}`,
      file: pathOf(types.replace('dist', 'src').replace('.d.ts', '.ts'))
    }))
  const program = ts.createProgram(
    sources.map(({ file }) => file),
    { module: ts.ModuleKind.NodeNext, types: [], noLib: true }
  )
  const checker = program.getTypeChecker()
  const declarationsOf = symbol => {
    const target = symbol?.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol
    return (target?.declarations ?? []).filter(
      node => !program.isSourceFileFromExternalLibrary(node.getSourceFile())
    )
  }
  const members = new Set()
  const seen = new Set()
  const visit = node => {
    if (seen.has(node) || ts.isBlock(node) || isHidden(node)) return
    if (OPAQUE.includes(node.name?.text)) return
    seen.add(node)
    if (isMember(node) && node.name?.text !== undefined) members.add(node.name.text)
    if (ts.isIdentifier(node)) {
      declarationsOf(checker.getSymbolAtLocation(node)).filter(declaresType).forEach(visit)
    }
    ts.forEachChild(node, visit)
  }
  const exports = {}
  for (const { entry, file } of sources) {
    const all = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
    exports[entry] = all.map(({ name }) => name).sort()
    all.flatMap(declarationsOf).forEach(visit)
  }
  return { exports, members: [...members] }
}

/** Each command, such as `table join`, with the flags that its help lists. The program is `''`. */
export async function commandsUnder(words = []) {
  const [help] = (await run([...words, '--help'])).stdout.split(/^Examples?:/m)
  const terms = [...help.matchAll(/^ {2}(\S.*?)(?: {2}|$)/gm)].map(([, term]) => term)
  const flags = terms.filter(term => term.startsWith('-')).flatMap(term => term.match(/--[\w-]+/g))
  const commands = new Map([[words.join(' '), flags]])
  if (!help.split('\n')[0].includes('[command]')) return commands
  for (const name of terms.flatMap(term => term.match(/^(?!help)[a-z]+/) ?? [])) {
    for (const entry of await commandsUnder([...words, name])) commands.set(...entry)
  }
  return commands
}

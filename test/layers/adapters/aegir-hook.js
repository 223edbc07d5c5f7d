export function resolve(specifier, context, next) {
  return next(
    specifier === 'aegir/chai' ? new URL('aegir-chai.js', import.meta.url).href : specifier,
    context
  )
}

/** The package's version. A bundle has no manifest to read it from; a test keeps the two equal. */
export const VERSION = '0.2.0'

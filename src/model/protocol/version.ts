/**
 * Raise it with any change to what peers and clients send each other. Only those with the same
 * number talk, and the others are told so. It travels as one byte.
 */
export const PROTOCOL = 3

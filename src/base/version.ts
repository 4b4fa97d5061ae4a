/** The package's. A test keeps the two the same. */
export const VERSION = '0.2.0';

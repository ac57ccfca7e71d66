export const INSTALL_FLAGS = ['--prefer-offline', '--no-audit', '--no-fund'];

/** The name of the packed package in the scratch project. */
export const TARBALL = 'treadle.tgz';

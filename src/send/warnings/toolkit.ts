/** All that the checks use of the rest of the library. Their bundle gets it from the copy that loads them. */
export { upcalls } from '../../core/base/upcalls.js';
export { boot } from '../../core/memory/memory.js';
export { isWanted, warn } from '../../core/process/warnings.js';
export { isLibraryCode, isShared } from '../closure/captures.js';
export { planFor } from '../closure/plan.js';
export { constantPart } from '../common/constants.js';
export { lookInside, type Place, type Scope } from '../program/engine/inspector.js';
export { isCompiledModule } from '../program/engine/loaded.js';
export { pathOfUrl } from '../program/engine/on-disk.js';
export { isPackageFile } from '../program/engine/packages.js';
export { placeAfter, stackFrames } from '../program/engine/place.js';
export { type Script } from '../program/engine/script.js';
export { knownScripts } from '../program/engine/scripts.js';
export { hasInspector } from '../program/engine/session.js';
export { isNative, sourceOf } from '../common/source.js';
export { findBuiltin, findInPackages } from '../program/modules/export-index.js';
export { isOwn, knownAddress, type Reference, referenceAt } from '../program/modules/references.js';
export { loaderAt } from '../program/modules/site.js';
export {
  type Access,
  accessOf,
  ANY_KEY,
  calleeName,
  isDiscarded,
  keyOf,
  looksLikeChange,
  MUTATOR,
  SETTER,
} from '../program/text/access.js';
export { borrowFile, isParsed, type Reader, resolveLink, scriptAmong } from '../program/text/files.js';
export { type FunctionTree, treeOf } from '../program/text/function-tree.js';
export { type Condition, isLoop, type Loop, loopAt, split } from '../program/text/loops.js';
export { type Link } from '../program/text/outline.js';
export { type Binding, linkOf, partsOf, partsOfBinding, type ProgramFile } from '../program/text/program-file.js';
export { bareImportsIn, skim, specifiersIn } from '../program/text/skim.js';
export { ancestorsOf, contains, isFunction, nodesIn, returnedBy, type Tree, walk } from '../program/text/syntax.js';
export { HELPERS, preloadFlags } from '../program/toolchains.js';
export { namesOf } from '../program/modules/exported-objects.js';

/** The public API of `treadle/bullmq`. */
export { ClusterExecutor } from './executor.js';
export type { ClusterMapOptions, ClusterOptions, ClusterResults, ClusterTaskOptions } from './executor.js';
export type { QueueOptions } from './place.js';
export { serve } from './serve.js';
export type { ClusterServer, ServeOptions } from './serve.js';

export * from './instance.js';
export * from './status-counts.js';

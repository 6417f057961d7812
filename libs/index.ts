export * from './discovery-client/index.js';
export * from './registry-server/public-api.js';

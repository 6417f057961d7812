import { loadServer } from './load-server.js';

await loadServer().serve(process.argv.slice(2));

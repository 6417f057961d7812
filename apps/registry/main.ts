import { serve } from './server/serve.js';

await serve(process.argv.slice(2));

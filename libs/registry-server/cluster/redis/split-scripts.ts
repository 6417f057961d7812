import { SPLITS_FORMAT } from './integrity.js';
import { IN_SESSION } from './scripts.js';
import { SPLIT_KEY_PREFIX } from './store.js';

// The hash `splits` holds the encoded record of each application's split under the application's name, and its own
// version under `format`. Application names are in upper case, so none can be taken for that field. The hash does not
// exist until a split is set, and releases that know no splits never touch it.

const list = `${IN_SESSION}
local apps = {}
for _, field in ipairs(call('HKEYS', splits)) do
  if field ~= 'format' then apps[#apps + 1] = field end
end
return apps
`;

/** Implements `Store.fetchSplits`. The flat arguments are the names of the applications. */
const fetch = `${IN_SESSION}
local found = {}
for i = 2, #ARGV do
  local record = call('HGET', splits, ARGV[i])
  found[i - 1] = record and { record, redis.sha1hex(record) } or false
end
return found
`;

/**
 * Implements `Store.swapSplits`. The flat arguments are the application, tag and record of each swap. A swap is
 * announced as the eviction of an instance that cannot exist, which releases that know no splits pass over.
 */
const swap = `${IN_SESSION}
local refused = {}
for i = 2, #ARGV, 3 do
  local app, tag, record = ARGV[i], ARGV[i + 1], ARGV[i + 2]
  local old = call('HGET', splits, app)
  if (old and redis.sha1hex(old) or '') ~= tag then
    refused[#refused + 1] = app
  elseif record == '' then
    call('HDEL', splits, app)
  else
    call('HSET', splits, app, record, 'format', '${SPLITS_FORMAT}')
    announce('${SPLIT_KEY_PREFIX}' .. app, '', now)
  end
end
return { refused, math.max(0, countSplits() - 1) }
`;

export const SPLIT_SCRIPTS = { list, fetch, swap };

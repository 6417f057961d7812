import { MAX_REPORTS_PER_SECOND, REPORT_MAX_AGE_MS } from '../../registry/failure-reports.js';
import { TOMBSTONE_RETENTION_MS, MAX_TOMBSTONES } from '../../registry/tombstones.js';
import { INTEGRITY } from './integrity.js';

/**
 * The version of the data in Redis, which nodes of different releases share. It covers the keys below, the format of
 * `headOf` in `record-exchange.ts` and the format of `encodeRecord` in `record-codec.ts`.
 */
const LAYOUT_VERSION = '1';

/**
 * The registry's keys in Redis, in the order in which every script receives them. All times are in milliseconds on
 * Redis's clock. `store.ts` defines the terms head, tombstone, silent, watermark and epoch.
 *
 * - `meta` is a hash of single values. Among them, `layout` is the layout version, `epoch` is the epoch, `seq` is the
 *   number of the latest change and `horizon` is the watermark. `since` is the time after which no heartbeat can have
 *   been lost, `whole` is 1 once a node has restored lost data, and `judge` is the id of the eviction leader.
 * - `records` and `heads` are hashes that hold each instance's encoded record and its head.
 * - `leases` is a sorted set of the registered instances. The score is the time at which an instance counts as silent,
 *   so one range query finds all that have missed a heartbeat.
 * - `gone` is a sorted set of the cancelled instances, scored by the time of the cancellation.
 * - `nodes` is a sorted set of the nodes, scored by the time up to which each has delivered its heartbeats.
 * - `reports` is a sorted set of the instances that callers reported as unreachable in the last few seconds, scored by
 *   the time of the report.
 * - `streams` is a hash that holds, for each instance, the state of its watch stream and the node that it is open to.
 * - `changes` is a stream of changes with the ids `<seq>-0`. The numbers are consecutive, so a reader notices a gap.
 * - `splits` is a hash of the applications' splits, with a version of its own. `split-scripts.ts` describes it.
 *
 * A node that ignores `reports` and `streams` still works with the others. `leases` and `gone` each hold one member
 * that is not an instance, which `integrity.ts` explains.
 */
export const KEY_NAMES = [
  'meta',
  'records',
  'heads',
  'leases',
  'gone',
  'nodes',
  'reports',
  'streams',
  'changes',
  'splits',
] as const;

/**
 * Every node runs the `sync` script several times a second. If none has for longer than this, there was an outage, in
 * which a node may have stopped with heartbeats that it never passed on to Redis. Leases are then counted afresh from
 * the end of the outage.
 */
export const LONGEST_GAP_MS = 2000;
/**
 * Another node may become the eviction leader, the one node that evicts, when the present leader has not run the `sync`
 * script for this long.
 */
export const LEADER_TERM_MS = 3000;
/** About how many instances that have missed a heartbeat are returned by one run of the `sync` script. */
export const LATE_PAGE = 2000;
const PAGE = 500;

/**
 * The start of every script. `ARGV[1]` is a JSON object of named arguments. Long lists follow as separate arguments,
 * which are called flat arguments below, because Lua can pass those to a Redis command without decoding them.
 */
const PRELUDE = `
local meta, records, heads, leases, gone, nodes, reports, streams, changes, splits = unpack(KEYS)
local SYNCED_AT, WATERMARK, LEADER, LEADER_AT = 'pulsedAt', 'horizon', 'judge', 'judgedAt'
local call = redis.call
local args = cjson.decode(ARGV[1])
local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local state, stored = {}, call('HGETALL', meta)
for i = 1, #stored, 2 do state[stored[i]] = stored[i + 1] end
if #stored > 0 and state.layout ~= '${LAYOUT_VERSION}' then
  return redis.error_reply('LAYOUT the keys have a layout other than version ${LAYOUT_VERSION}, and are left alone. Upgrade this node, or choose another muster.cluster.redis.key-prefix')
end
local function number(name) return tonumber(state[name]) or 0 end
local function hasGap() return math.abs(now - number(SYNCED_AT)) > ${LONGEST_GAP_MS} end
-- Records the time of this sync in both SYNCED_AT and 'ownSyncAt'. Earlier releases write only SYNCED_AT, so a difference
-- between the two shows that a node of an earlier release is running. 'earlierSyncAt' keeps the time of its last sync.
local function noteSync()
  if state[SYNCED_AT] ~= state.ownSyncAt then call('HSET', meta, 'earlierSyncAt', state[SYNCED_AT]) end
  call('HSET', meta, SYNCED_AT, now, 'ownSyncAt', now)
end
${INTEGRITY}`;

/**
 * The start of every script but `hello`. It fails with `RESET` if Redis has lost data since the calling node's `hello`.
 */
export const IN_SESSION = `${PRELUDE}
if number('epoch') ~= args.epoch or not hasAllInstances() or not hasAllSplits() or hasLostThisNode() then
  return redis.error_reply('RESET Redis has lost data')
end
local function announce(key, head, at)
  local seq = call('HINCRBY', meta, 'seq', 1)
  call('XADD', changes, 'MAXLEN', '~', args.streamLength, string.format('%d-0', seq), 'key', key, 'head', head, 'at', at)
end
local function termOf(head) return cjson.decode(head)[8] end
-- Returns the time of the instance's latest heartbeat or registration, or of its cancellation.
local function timeOf(key, head)
  local term = termOf(head)
  return (tonumber(call('ZSCORE', term > 0 and leases or gone, key)) or term) - term
end
-- Returns the time up to which heartbeats have been delivered by all the nodes that are still delivering.
local function liveWatermark()
  local slowest = call('ZRANGEBYSCORE', nodes, now - ${LONGEST_GAP_MS}, '+inf', 'WITHSCORES', 'LIMIT', 0, 1)
  return math.min(now, tonumber(slowest[2]) or 0)
end
local function forget(key)
  call('HDEL', records, key)
  call('HDEL', heads, key)
  call('ZREM', leases, key)
  call('ZREM', gone, key)
  call('HDEL', streams, key)
end
`;

/**
 * Runs when a node connects. If Redis has lost any data, this stores a new `epoch`, which makes the next script of
 * every other node fail. Each of them then reconnects and writes back the records that Redis lacks.
 */
const hello = `${PRELUDE}
local isNew = #stored == 0
local isSame = number('epoch') == args.epoch
local isIntact = hasAllInstances()
local isLost = not isIntact or not hasAllSplits() or (isNew and (args.epoch > 0 or call('EXISTS', unpack(KEYS)) > 0))
  or (isSame and (number('seq') < args.position or hasLostThisNode()))
if not isIntact then salvage() end
if isNew or isLost then
  state.epoch = math.max(now, args.epoch + 1, number('epoch') + 1)
  state.whole = 0
  call('DEL', changes)
  call('HSET', meta, 'layout', '${LAYOUT_VERSION}', 'epoch', state.epoch, 'whole', 0, 'since', now)
  -- A starting node waits for all listed nodes to restore Redis, so remove the nodes that have already timed out.
  call('ZREMRANGEBYSCORE', nodes, '-inf', now - args.nodeTimeout)
end
setCanaries()
countSplits()
-- After a loss or an outage, count leases afresh. Also list the nodes that the caller knew of again, because they may be
-- cut off from Redis and still hold heartbeats.
if number('epoch') ~= args.epoch and args.epoch > 0 or hasGap() or number(SYNCED_AT) < args.syncedAt then
  call('HSET', meta, 'since', now)
  if now - number('epoch') < args.nodeTimeout or isSame then
    for _, node in ipairs(args.nodes) do call('ZADD', nodes, 'NX', now, node) end
  end
end
call('ZADD', nodes, 'NX', now, args.node)
noteSync()
return { now, number('epoch'), number('seq'), number(WATERMARK), number('whole'), isLost and 1 or 0 }
`;

/**
 * Implements `Store.sync`. The flat arguments are four lists, one after the other:
 *
 * 1. `args.heartbeats` pairs, each of the time at which an instance will count as silent and the instance's key;
 * 2. `args.reports` keys of instances that callers have reported as unreachable;
 * 3. `args.claims` pairs, each of an instance's key and the state of its watch stream to the calling node;
 * 4. the keys of the instances whose leases and stream holders the node asks for.
 */
const sync = `${IN_SESSION}
local function set(name, value)
  if state[name] ~= tostring(value) then call('HSET', meta, name, value) end
  state[name] = value
end
if hasGap() then set('since', now) end

local unknown, lastHeartbeat = {}, 1 + 2 * args.heartbeats
if args.renewals > 0 then state.renewals = call('HINCRBY', meta, 'renewals', args.renewals) end
if args.heartbeats > 0 then
  if call('ZADD', leases, 'XX', 'GT', 'CH', unpack(ARGV, 2, lastHeartbeat)) < args.heartbeats then
    for i = 3, lastHeartbeat, 2 do
      if not call('ZSCORE', leases, ARGV[i]) then unknown[#unknown + 1] = ARGV[i] end
    end
  end
end

local lastReport = lastHeartbeat + args.reports
for i = lastHeartbeat + 1, lastReport do call('ZADD', reports, now, ARGV[i]) end
local lastClaim = lastReport + 2 * args.claims
for i = lastReport + 1, lastClaim, 2 do
  if ARGV[i + 1] ~= 'ended' then
    if call('HEXISTS', heads, ARGV[i]) == 1 then call('HSET', streams, ARGV[i], ARGV[i + 1] .. ' ' .. args.node) end
  elseif string.match(call('HGET', streams, ARGV[i]) or '', ' (.*)') == args.node then
    call('HDEL', streams, ARGV[i])
  end
end
call('ZADD', nodes, 'GT', math.min(now, args.deliveredAt), args.node)
if now - number('since') > args.nodeTimeout then call('ZREMRANGEBYSCORE', nodes, '-inf', now - args.nodeTimeout) end
local watermark = math.min(now, tonumber(call('ZRANGE', nodes, 0, 0, 'WITHSCORES')[2]) or args.deliveredAt)
local polledAt = math.max(number('polledAt'), math.min(now, args.polledAt))
local knownSince = math.min(tonumber(state.knownSince) or now, args.knownSince)
noteSync()
call('HSET', meta, WATERMARK, watermark, 'polledAt', polledAt, 'knownSince', knownSince)
if args.restoring then set('restoringAt', now) end
if args.restored then set('whole', 1) end

local isLeader = args.candidate and (state[LEADER] == args.node or math.abs(now - number(LEADER_AT)) > ${LEADER_TERM_MS})
if isLeader then
  call('HSET', meta, LEADER, args.node, LEADER_AT, now)
  call('ZREMRANGEBYSCORE', reports, '-inf', now - ${REPORT_MAX_AGE_MS})
  local old = math.max(call('ZCOUNT', gone, '-inf', now - ${TOMBSTONE_RETENTION_MS}), call('ZCARD', gone) - 1 - ${MAX_TOMBSTONES})
  if old > 0 then
    for _, key in ipairs(call('ZRANGE', gone, 0, math.min(old, ${PAGE}) - 1)) do forget(key) end
  end
end

local lateUpTo = watermark
local from = string.format('(%d', args.lateAfter)
local last = call('ZRANGEBYSCORE', leases, from, watermark, 'WITHSCORES', 'LIMIT', ${LATE_PAGE}, 1)
if last[2] then lateUpTo = tonumber(last[2]) end
return {
  now, number('seq'), watermark, number('since'), number('renewals'), polledAt, knownSince, number('restoringAt'),
  number('whole'), isLeader and 1 or 0, lateUpTo, math.max(watermark, liveWatermark()),
  tonumber(call('ZSCORE', nodes, args.node)) or 0,
  call('ZRANGE', nodes, 0, -1, 'WITHSCORES'), unknown,
  call('ZRANGEBYSCORE', leases, from, lateUpTo, 'WITHSCORES'),
  #ARGV > lastClaim and call('ZMSCORE', leases, unpack(ARGV, lastClaim + 1)) or {},
  call('ZRANGEBYSCORE', reports, args.reportedFrom, '+inf', 'LIMIT', 0, ${MAX_REPORTS_PER_SECOND}),
  #ARGV > lastClaim and call('HMGET', streams, unpack(ARGV, lastClaim + 1)) or {},
  number('earlierSyncAt'),
}
`;

/**
 * Implements `Store.write`. The flat arguments are the key, head, time and record of each write. A record is stored
 * only if none of its three parts (registration, override and suspicion) is older than in the stored copy, because the
 * record then equals the merge of the two. `hasOlderPart` must therefore order the parts exactly as `mergeRecords`
 * does. Two records with the same head differ at most in their authors' names, which nodes of earlier releases drop, so
 * the longer one is kept.
 */
const write = `${IN_SESSION}
-- JavaScript compares strings in UTF-16, where the characters from U+E000 to U+FFFF come after all others. In UTF-8 those
-- characters start with the byte 238 or 239, so these two bytes are given the highest ranks.
local function rankOf(byte) return (byte == 238 or byte == 239) and byte + 16 or byte end
-- Lua's own comparison of strings is not used because it depends on the server's locale.
local function compareNames(a, b)
  if a == b then return 0 end
  for i = 1, math.min(#a, #b) do
    if a:byte(i) ~= b:byte(i) then return rankOf(a:byte(i)) - rankOf(b:byte(i)) end
  end
  return #a - #b
end
-- Compares the stamps that start at index 'at' of two decoded heads. A stamp is a time and then a node's name. An empty
-- name means that the record has no such stamp, which counts as older than any.
local function isOlder(a, b, at)
  if a[at + 1] == '' or b[at + 1] == '' then return b[at + 1] ~= '' end
  if a[at] ~= b[at] then return a[at] < b[at] end
  return compareNames(a[at + 1], b[at + 1]) < 0
end
local function hasOlderPart(a, b)
  return a[1] < b[1] or (a[1] == b[1] and isOlder(a, b, 2)) or isOlder(a, b, 4) or isOlder(a, b, 6)
end

local refused = {}
for i = 2, #ARGV, 4 do
  local key, head, at = ARGV[i], ARGV[i + 1], math.min(now, tonumber(ARGV[i + 2]))
  local old, term = call('HGET', heads, key), termOf(head)
  if old == head then
    if term > 0 then call('ZADD', leases, 'GT', at + term, key) end
    if #ARGV[i + 3] > call('HSTRLEN', records, key) then call('HSET', records, key, ARGV[i + 3]) end
  elseif old and hasOlderPart(cjson.decode(head), cjson.decode(old)) then
    refused[#refused + 1] = key
  else
    local wasLive = old and termOf(old) > 0
    if wasLive and term > 0 then at = math.max(at, timeOf(key, old)) end
    call('HSET', records, key, ARGV[i + 3])
    call('HSET', heads, key, head)
    call('ZADD', term > 0 and leases or gone, at + term, key)
    if old and wasLive ~= (term > 0) then call('ZREM', wasLive and leases or gone, key) end
    announce(key, head, at)
  end
end
return refused
`;

/** Implements `Store.fetch`. The flat arguments are the keys of the instances to read. */
const fetch = `${IN_SESSION}
local found = {}
for i = 2, #ARGV do
  local head = call('HGET', heads, ARGV[i])
  found[i - 1] = head and { call('HGET', records, ARGV[i]), timeOf(ARGV[i], head) } or false
end
return found
`;

/** Implements one page of `Store.scan`. Returns the cursor for the next call, and a `RecordSummary` of each record. */
const scan = `${IN_SESSION}
local cursor, page = unpack(call('HSCAN', heads, args.cursor, 'COUNT', ${PAGE}))
local found = {}
for i = 1, #page, 2 do found[#found + 1] = { page[i], page[i + 1], timeOf(page[i], page[i + 1]) } end
return { cursor, found }
`;

/**
 * Implements `Store.evict`. The flat arguments are, for each instance, its key, how long it may go without a heartbeat,
 * and how long earlier releases allow. The second limit applies while a node of an earlier release is running, because
 * that node would write an instance back to Redis if it were evicted any sooner.
 */
const evict = `${IN_SESSION}
local evicted = {}
if state[LEADER] ~= args.node or hasGap() then return evicted end
local countedUpTo = math.max(number(WATERMARK), liveWatermark())
local lifetimeAt = now - number('earlierSyncAt') < ${LEADER_TERM_MS} and 2 or 1
for i = 2, #ARGV, 3 do
  local key = ARGV[i]
  local head = call('HGET', heads, key)
  if not head then
    evicted[#evicted + 1] = key
  elseif termOf(head) > 0 then
    local heardAt = math.max(timeOf(key, head), number('since'))
    if heardAt + termOf(head) <= number(WATERMARK) and heardAt + ARGV[i + lifetimeAt] < countedUpTo then
      forget(key)
      announce(key, '', now)
      evicted[#evicted + 1] = key
    end
  end
end
return evicted
`;

const leave = `${IN_SESSION}
call('ZREM', nodes, args.node)
if state[LEADER] == args.node then call('HDEL', meta, LEADER, LEADER_AT) end
`;

export const SCRIPTS = { hello, sync, write, fetch, scan, evict, leave };

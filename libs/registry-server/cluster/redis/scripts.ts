import { MAX_REPORTS_PER_SECOND, REPORT_MAX_AGE_MS } from '../../registry/failure-reports.js';
import { TOMBSTONE_RETENTION_MS, MAX_TOMBSTONES } from '../../registry/tombstones.js';
import { INTEGRITY } from './integrity.js';

/** Covers the keys below, the head of `record-exchange.ts` and the record of `record-codec.ts`. */
const LAYOUT_VERSION = '1';

/**
 * In the order in which every script gets them. Times are milliseconds on Redis's clock.
 *
 * - `meta`, a hash: `layout`; `epoch`, when this history began; `seq`, the latest change; `since`, from when no
 *   heartbeat can have been lost; `horizon`, the watermark, up to which every node has delivered its heartbeats; and more.
 * - `records` and `heads`, hashes by instance.
 * - `leases`, a sorted set: when each live instance counts as silent, so that the late ones are a range.
 * - `gone`, a sorted set: when each tombstone was made.
 * - `nodes`, a sorted set: up to when each node has delivered.
 * - `reports`, a sorted set: when callers reported each instance, for a few seconds. A node may ignore it.
 * - `streams`, a hash by instance: the state of its stream, and the node that holds it. A node may ignore it too.
 * - `changes`, a stream with the ids `<seq>-0`, so that a gap shows.
 *
 * `leases` and `gone` also hold a member that is no instance, which `integrity.ts` explains.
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
] as const;

/** Nodes report several times a second, so in a longer gap heartbeats may have been lost with their nodes. */
const LONGEST_GAP_MS = 2000;
const LEADER_TERM_MS = 3000;
const LATE_PAGE = 2000;
const PAGE = 500;

/** `ARGV[1]` is a JSON object of named arguments. Lists follow it flat, since Lua passes those on at no cost. */
const PRELUDE = `
local meta, records, heads, leases, gone, nodes, reports, streams, changes = unpack(KEYS)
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
-- Earlier releases note a sync in SYNCED_AT alone, which shows that one of their nodes is running.
local function noteSync()
  if state[SYNCED_AT] ~= state.ownSyncAt then call('HSET', meta, 'earlierSyncAt', state[SYNCED_AT]) end
  call('HSET', meta, SYNCED_AT, now, 'ownSyncAt', now)
end
${INTEGRITY}`;

const IN_SESSION = `${PRELUDE}
if number('epoch') ~= args.epoch or not hasAllInstances() or hasLostThisNode() then
  return redis.error_reply('RESET Redis has lost data')
end
local function announce(key, head, at)
  local seq = call('HINCRBY', meta, 'seq', 1)
  call('XADD', changes, 'MAXLEN', '~', args.streamLength, string.format('%d-0', seq), 'key', key, 'head', head, 'at', at)
end
local function termOf(head) return cjson.decode(head)[8] end
local function timeOf(key, head)
  local term = termOf(head)
  return (tonumber(call('ZSCORE', term > 0 and leases or gone, key)) or term) - term
end
local function liveWatermark()
  local hindmost = call('ZRANGEBYSCORE', nodes, now - ${LONGEST_GAP_MS}, '+inf', 'WITHSCORES', 'LIMIT', 0, 1)
  return math.min(now, tonumber(hindmost[2]) or 0)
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
 * Any loss begins a new epoch. That ends the session of every node, and each then restores what Redis lacks.
 * The last number returned is 1 if this call found a loss.
 */
const hello = `${PRELUDE}
local isNew = #stored == 0
local isSame = number('epoch') == args.epoch
local isIntact = hasAllInstances()
local isLost = not isIntact or (isNew and (args.epoch > 0 or call('EXISTS', unpack(KEYS)) > 0))
  or (isSame and (number('seq') < args.position or hasLostThisNode()))
if not isIntact then salvage() end
if isNew or isLost then
  state.epoch = math.max(now, args.epoch + 1, number('epoch') + 1)
  state.whole = 0
  call('DEL', changes)
  call('HSET', meta, 'layout', '${LAYOUT_VERSION}', 'epoch', state.epoch, 'whole', 0, 'since', now)
  -- A starting node waits for the listed nodes to restore Redis, so those that vanished long ago are given up now.
  call('ZREMRANGEBYSCORE', nodes, '-inf', now - args.nodeTimeout)
end
setCanaries()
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
 * Flat arguments: `args.heartbeats` pairs of a score and a key, `args.reports` reported keys, `args.claims` pairs of a
 * key and the state of this node's stream with it, and then the keys whose leases and holders are asked for.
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
  call('ZRANGE', nodes, 0, -1), unknown,
  call('ZRANGEBYSCORE', leases, from, lateUpTo, 'WITHSCORES'),
  #ARGV > lastClaim and call('ZMSCORE', leases, unpack(ARGV, lastClaim + 1)) or {},
  call('ZRANGEBYSCORE', reports, args.reportedFrom, '+inf', 'LIMIT', 0, ${MAX_REPORTS_PER_SECOND}),
  #ARGV > lastClaim and call('HMGET', streams, unpack(ARGV, lastClaim + 1)) or {},
  call('ZRANGE', nodes, 0, -1, 'WITHSCORES'),
}
`;

/**
 * Flat arguments: key, head, time and record, for each write. A record is stored only if no part of it is older
 * than the stored one, in which case it is the merge of the two. The keys of the others are returned.
 */
const write = `${IN_SESSION}
local function compareBytes(a, b)
  if a == b then return 0 end
  for i = 1, math.min(#a, #b) do
    if a:byte(i) ~= b:byte(i) then return a:byte(i) - b:byte(i) end
  end
  return #a - #b
end
local function isOlder(a, b, at)
  if a[at] ~= b[at] then return a[at] < b[at] end
  return compareBytes(a[at + 1], b[at + 1]) < 0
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

/** Flat arguments: keys. */
const fetch = `${IN_SESSION}
local found = {}
for i = 2, #ARGV do
  local head = call('HGET', heads, ARGV[i])
  found[i - 1] = head and { call('HGET', records, ARGV[i]), timeOf(ARGV[i], head) } or false
end
return found
`;

const scan = `${IN_SESSION}
local cursor, page = unpack(call('HSCAN', heads, args.cursor, 'COUNT', ${PAGE}))
local found = {}
for i = 1, #page, 2 do found[#found + 1] = { page[i], page[i + 1], timeOf(page[i], page[i + 1]) } end
return { cursor, found }
`;

/**
 * Flat arguments: key, lifetime, and lifetime under earlier releases, for each nominee. Returns those that Redis does
 * not list any more. A node of an earlier release would write back what it takes to be alive, so its lifetime counts
 * while one is running.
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

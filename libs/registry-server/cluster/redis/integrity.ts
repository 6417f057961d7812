/** The version of the data in the key `splits`. It covers the format of `encodeSplitRecord` in `split-record.ts`. */
export const SPLITS_FORMAT = '1';

/**
 * Lua functions that detect whether Redis has lost one of the keys that hold the registry, for example by evicting it
 * when memory is full, and that make the remaining keys consistent again. This text is included in every script, after
 * the prelude in `scripts.ts` that defines the names which it uses.
 *
 * Every instance has one entry in the key `records`, one in `heads`, and one in either `leases` or `gone`, so the loss
 * of a key makes their sizes disagree. The sizes would still agree if all four keys were lost together, so `leases` and
 * `gone` each also hold a canary: an extra member that disappears only when the key is lost. The canary's score is
 * infinite, so it lies outside every range that a node reads, and nodes of earlier releases never see it.
 *
 * The key `meta` remembers how many fields the key `splits` had after the latest write to it, which shows its loss.
 *
 * The loss of the key `changes` needs no check, because a node that misses a change compares all its records with
 * Redis. Nor does the loss of `reports` or `streams`, because callers and nodes keep repeating what they put there.
 */
export const INTEGRITY = `
local CANARY = 'canary'

local function hasAllInstances()
  local canaries = (call('ZSCORE', leases, CANARY) and 1 or 0) + (call('ZSCORE', gone, CANARY) and 1 or 0)
  local count = call('HLEN', heads)
  if call('HLEN', records) ~= count or call('ZCARD', leases) + call('ZCARD', gone) - canaries ~= count then
    return false
  end
  if state.canaries then return canaries == 2 end
  -- Earlier releases set no canaries. Without canaries, a registry that has had changes and is now empty counts as lost.
  return count > 0 or number('seq') == 0
end

if (call('HGET', splits, 'format') or '${SPLITS_FORMAT}') ~= '${SPLITS_FORMAT}' then
  return redis.error_reply('LAYOUT the splits have a format other than version ${SPLITS_FORMAT}, and are left alone. Upgrade this node, or choose another muster.cluster.redis.key-prefix')
end

local function hasAllSplits() return not state.splits or call('HLEN', splits) >= number('splits') end

local function countSplits()
  local count = call('HLEN', splits)
  if count ~= number('splits') then call('HSET', meta, 'splits', count) end
  return count
end

-- A node is taken off the list of nodes only when it shuts down, or has delivered no heartbeats for the node timeout.
-- If the calling node is missing for neither reason, Redis has lost the list.
local function hasLostThisNode()
  return now - args.deliveredUpTo < args.nodeTimeout and not call('ZSCORE', nodes, args.node)
end

local function setCanaries()
  call('ZADD', leases, '+inf', CANARY)
  call('ZADD', gone, '+inf', CANARY)
  call('HSET', meta, 'canaries', 1)
end

-- Keeps each instance that is still in both 'records' and 'heads', and deletes what is left of the others. An instance
-- whose lease was lost gets a lease that runs from the time at which its registration was last written.
local function salvage()
  local kept, found = {}, call('HGETALL', heads)
  for i = 1, #found, 2 do
    local key, head = found[i], cjson.decode(found[i + 1])
    if call('HEXISTS', records, key) == 1 then
      local writtenAt, term = math.min(now, head[2]), head[8]
      local index = term > 0 and leases or gone
      kept[key] = { index, call('ZSCORE', index, key) or writtenAt + term }
    else
      call('HDEL', heads, key)
    end
  end
  call('UNLINK', leases, gone)
  for _, key in ipairs(call('HKEYS', records)) do
    if kept[key] then call('ZADD', kept[key][1], kept[key][2], key) else call('HDEL', records, key) end
  end
end
`;

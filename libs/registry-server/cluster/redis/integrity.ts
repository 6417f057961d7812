/**
 * Lua that tells whether Redis has lost one of the keys that hold the registry, and makes the rest agree again.
 * It uses the names that the prelude in `scripts.ts` defines.
 *
 * Every instance has one entry in `records`, one in `heads`, and one in either `leases` or `gone`, so a lost key
 * shows in the counts. Since they also agree when all those keys are lost together, `leases` and `gone` each hold
 * a canary: a member that no script removes. Its score is infinite, so it lies outside every range that a node
 * reads, and nodes of earlier releases never see it.
 *
 * A loss of `changes` needs no check, since a node that misses a change compares everything. Nor does one of
 * `reports` or `streams`, since callers and nodes repeat what they put there.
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
  -- Earlier releases set no canaries, so a registry of theirs that was written to and is now empty may have been lost.
  return count > 0 or number('seq') == 0
end

-- A node leaves the list only by its own wish, or when it has delivered nothing for the node timeout.
local function hasLostThisNode()
  return now - args.deliveredUpTo < args.nodeTimeout and not call('ZSCORE', nodes, args.node)
end

local function setCanaries()
  call('ZADD', leases, '+inf', CANARY)
  call('ZADD', gone, '+inf', CANARY)
  call('HSET', meta, 'canaries', 1)
end

-- Keeps each instance that still has its record and its head. A lost lease counts from the record's last write.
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

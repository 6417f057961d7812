-- A script for wrk that sends the requests in a file over and over. A zero byte ends each request in the file.
local requests, turn, build = {}, 0, os.time() % 1000 * 1000000

function init(args)
  local file = assert(io.open(args[1], "rb"))
  for request in file:read("*a"):gmatch("(%Z+)%z") do
    local at = request:find("b-0000000000", 1, true)
    requests[#requests + 1] = at and { request:sub(1, at + 1), request:sub(at + 12) } or { request }
  end
  file:close()
end

function request()
  turn = turn % #requests + 1
  local parts = requests[turn]
  if not parts[2] then return parts[1] end
  build = build + 1
  return parts[1] .. string.format("%010d", build) .. parts[2]
end

function done(summary)
  local errors = summary.errors
  print(string.format('{"requests":%d,"bytes":%d,"seconds":%f,"failed":%d}', summary.requests, summary.bytes,
    summary.duration / 1e6, errors.connect + errors.read + errors.write + errors.status))
end

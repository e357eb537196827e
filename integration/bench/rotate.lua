-- Sends the header lines in a file in turn, starting at an offset:
--   wrk ... -- FILE OFFSET PATH PAUSE_MS BODY
-- With a body, the requests are POSTs of JSON.
local requests, position = {}, 0

function init(args)
  local pause_ms, body = tonumber(args[4]), args[5]
  local method, rest = "GET ", "\r\n\r\n"
  if body ~= "" then
    method = "POST "
    rest = "\r\ncontent-type: application/json\r\ncontent-length: " .. #body .. rest .. body
  end
  for line in io.lines(args[1]) do
    requests[#requests + 1] = method .. args[3] .. " HTTP/1.1\r\nhost: localhost\r\n" .. line .. rest
  end
  -- At random, so that the connections do not fall into step.
  if pause_ms > 0 then
    delay = function() return math.floor(math.random() * 2 * pause_ms + 0.5) end
  end
  position = tonumber(args[2])
  io.write("READY\n")
  io.flush()
end

function request()
  position = position % #requests + 1
  return requests[position]
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format("RESULT %d %d %d %d %d\n", summary.requests, summary.duration,
    latency:percentile(99), e.status, e.connect + e.read + e.write + e.timeout))
end

-- Sends the header lines in a file in turn, starting at an offset: wrk ... -- FILE OFFSET PATH
local requests, position = {}, 0

function init(args)
  for line in io.lines(args[1]) do
    requests[#requests + 1] = "GET " .. args[3] .. " HTTP/1.1\r\nhost: localhost\r\n" .. line .. "\r\n\r\n"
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

-- For wrk. Arguments: a file with one header a line, the status to expect, and a body to POST if any.
local lines, threads, position = {}, {}, 0
local head, tail, expected
unexpected = 0

function setup(thread) threads[#threads + 1] = thread end

function init(args)
  for line in io.lines(args[1]) do lines[#lines + 1] = line end
  local body = args[3] or ""
  local whole = body == "" and wrk.format("GET")
    or wrk.format("POST", nil, { ["Content-Type"] = "application/json" }, body)
  head, tail, expected = whole:sub(1, -3 - #body), "\r\n\r\n" .. body, tonumber(args[2])
end

function request()
  position = position % #lines + 1
  return head .. lines[position] .. tail
end

function response(status)
  if status ~= expected then unexpected = unexpected + 1 end
end

function done(summary)
  local errors = summary.errors
  local failed = threads[1]:get("unexpected") + errors.connect + errors.read + errors.write + errors.timeout
  io.write(string.format('\n{"answered":%d,"failed":%d}\n', summary.requests, failed))
end

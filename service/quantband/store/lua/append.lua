-- Append one batch's rows to the tails of one bucket, once.
--
-- KEYS  marks, counters, index, due, generation, receipt; then state and tail for each series
-- ARGV  1 JSON: marks (list of source, expected, new), counters, receipt (seconds to keep it, or 0),
--         token, skip (where the name begins in a state key), lease, broken_limit
--       2 for each series four doubles: where its rows end, how many there are, oldest time, newest time
--       3 the rows
-- Returns {'moved', 0}, or 'ok', how many rows were dropped, and the series that now need a fold.
--
-- Redis refuses a script for lack of memory only at its first write, so a full Redis applies all or nothing.
local marks, counters, index, due, generation, receipt = unpack(KEYS, 1, 6)
local job = cjson.decode(ARGV[1])

for _, mark in ipairs(job.marks) do
  if redis.call('HGET', marks, mark[1]) ~= mark[2] then
    return {'moved', 0}
  end
end
if job.receipt > 0 and not redis.call('SET', receipt, '', 'NX', 'EX', job.receipt) then
  return {'ok', 0}
end
for _, mark in ipairs(job.marks) do
  if mark[2] ~= mark[3] then
    redis.call('HSET', marks, mark[1], mark[3])
  end
end
for name, amount in pairs(job.counters) do
  redis.call('HINCRBY', counters, name, amount)
end

local clock = redis.call('TIME')
local now, later = clock[1], tostring(clock[1] + job.lease)
local reply, from, position, taken, dropped, created = {'ok', 0}, 1, 1, 0, 0, 0

-- A series that cannot be folded keeps its rows for a newer process to read, but not without bound.
local function append(head, tail, rows)
  if head.err or (head[4] and (tonumber(redis.pcall('STRLEN', tail)) or 0) > job.broken_limit) then
    return nil
  end
  return tonumber(redis.pcall('APPEND', tail, rows))
end

for i = 7, #KEYS, 2 do
  local to, count, oldest, newest
  to, count, oldest, newest, position = struct.unpack('<dddd', ARGV[2], position)
  local head = redis.pcall('HMGET', KEYS[i], 'low', 'high', 'limit', 'broken')
  local length = append(head, KEYS[i + 1], string.sub(ARGV[3], from, to))
  from = to + 1
  if length then
    local name = string.sub(KEYS[i], job.skip)
    local low, high, limit = tonumber(head[1]), tonumber(head[2]), tonumber(head[3])
    taken = taken + count
    created = created + redis.call('ZADD', index, now, name)
    if not head[4] and (not (low and high and limit) or oldest < low or newest >= high or length >= limit) then
      redis.call('ZADD', due, 'LT', later, name)
      reply[#reply + 1] = name
    end
  else
    dropped = dropped + count
  end
end

if taken > 0 then
  redis.call('HINCRBY', counters, 'observations', taken)
end
if dropped > 0 then
  redis.call('HINCRBY', counters, 'rejected:unreadable_state', dropped)
  reply[2] = dropped
end
if created > 0 then
  redis.call('SET', generation, job.token)
end
return reply

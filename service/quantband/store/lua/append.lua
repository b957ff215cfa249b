-- Append one batch's rows to the tails of one bucket, once.
--
-- KEYS  marks, counters, index, due, generation, recent, receipt; then state and tail for each series
-- ARGV  1 JSON: marks (list of source, expected, new), counters, keyed (whether to use the receipt),
--         body (a digest, or ''), kept (seconds to remember either), most (the size of `recent`),
--         token, skip (where the name begins in a state key), lease, broken_limit
--       2 for each series four doubles: where its rows end, how many there are, oldest time, newest time
--       3 the rows
-- Returns {'moved', 0}, or 'ok', how many rows were dropped, and the series that now need a fold.
--
-- `recent` holds when each of the last bodies was taken, and when each series has begun since then. A body that
-- comes again adds rows only to series that began after it: those were deleted, or refused the first time.
--
-- Redis refuses a script for lack of memory only at its first write, so a full Redis applies all or nothing.
local marks, counters, index, due, generation, recent, receipt = unpack(KEYS, 1, 7)
local job = cjson.decode(ARGV[1])

for _, mark in ipairs(job.marks) do
  if redis.call('HGET', marks, mark[1]) ~= mark[2] then
    return {'moved', 0}
  end
end
if job.keyed and not redis.call('SET', receipt, '', 'NX', 'EX', job.kept) then
  return {'ok', 0}
end
for _, mark in ipairs(job.marks) do
  if mark[2] ~= mark[3] then
    redis.call('HSET', marks, mark[1], mark[3])
  end
end

local clock = redis.call('TIME')
local now, later, instant = clock[1], tostring(clock[1] + job.lease), clock[1] * 1e6 + clock[2]
local forgotten, taken_at = instant - job.kept * 1e6, nil
if job.body ~= '' then
  taken_at = tonumber(redis.call('ZSCORE', recent, job.body))
  taken_at = taken_at and taken_at > forgotten and taken_at
  redis.call('ZADD', recent, instant, job.body)
  redis.call('ZREMRANGEBYSCORE', recent, '-inf', forgotten)
  redis.call('ZREMRANGEBYRANK', recent, 0, -job.most - 1)
  redis.call('EXPIRE', recent, job.kept)
end
for name, amount in pairs(taken_at and {} or job.counters) do
  redis.call('HINCRBY', counters, name, amount)
end

local function has_this_body(name)
  return redis.call('ZSCORE', index, name) and (tonumber(redis.call('ZSCORE', recent, ' ' .. name)) or 0) <= taken_at
end

local reply, from, position, taken, dropped, resent, created = {'ok', 0}, 1, 1, 0, 0, 0, false

-- A series that cannot be folded keeps its rows for a newer process to read, but not without bound.
local function append(head, tail, rows)
  if head.err or (head[4] and (tonumber(redis.pcall('STRLEN', tail)) or 0) > job.broken_limit) then
    return nil
  end
  return tonumber(redis.pcall('APPEND', tail, rows))
end

for i = 8, #KEYS, 2 do
  local to, count, oldest, newest
  to, count, oldest, newest, position = struct.unpack('<dddd', ARGV[2], position)
  local name = string.sub(KEYS[i], job.skip)
  local head = redis.pcall('HMGET', KEYS[i], 'low', 'high', 'limit', 'broken')
  local repeated = taken_at and has_this_body(name)
  local length = not repeated and append(head, KEYS[i + 1], string.sub(ARGV[3], from, to))
  from = to + 1
  if repeated then
    resent = resent + count
  elseif length then
    local low, high, limit = tonumber(head[1]), tonumber(head[2]), tonumber(head[3])
    taken = taken + count
    if redis.call('ZADD', index, now, name) > 0 then
      created = true
      if redis.call('EXISTS', recent) > 0 then
        redis.call('ZADD', recent, instant, ' ' .. name)
      end
    end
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
if resent > 0 then
  redis.call('HINCRBY', counters, 'skipped:resent', resent)
end
if dropped > 0 then
  redis.call('HINCRBY', counters, 'rejected:unreadable_state', dropped)
  reply[2] = dropped
end
if created then
  redis.call('SET', generation, job.token)
end
return reply

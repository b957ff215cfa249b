-- Replace a series' state and the rows that were folded into it, unless someone else did so first.
--
-- KEYS  state, tail, history, counters, due, closed
-- ARGV  name, revision read, new revision, bytes of the tail that were folded, the last record of those,
--       state, low, high, limit, late values, seconds until the next fold (or 0); then start and bytes of
--       each closed window
-- Returns 1, or 0 if nothing was written.
local state, tail, history, counters, due, closed = unpack(KEYS)
local name, revision, folded, last = ARGV[1], ARGV[2], tonumber(ARGV[4]), ARGV[5]

if (redis.call('HGET', state, 'revision') or '') ~= revision then
  return 0
end
-- The revision alone misses a new series that was deleted, and a Redis that has lost the newest rows.
if folded > 0 and redis.call('GETRANGE', tail, folded - #last, folded - 1) ~= last then
  return 0
end

redis.call('HSET', state, 'revision', ARGV[3], 'state', ARGV[6], 'low', ARGV[7], 'high', ARGV[8], 'limit', ARGV[9])
redis.call('HDEL', state, 'broken')
local rest = redis.call('GETRANGE', tail, folded, -1)
if rest == '' then
  redis.call('DEL', tail)
else
  redis.call('SET', tail, rest)
end

if ARGV[10] ~= '0' then
  redis.call('HINCRBY', counters, 'late', ARGV[10])
end
for i = 12, #ARGV, 2 do
  -- A restored backup may already hold a window that is now closing again.
  redis.call('ZREMRANGEBYSCORE', history, ARGV[i], ARGV[i])
  redis.call('ZADD', history, ARGV[i], ARGV[i + 1])
end
if #ARGV > 11 then
  redis.call('SADD', closed, name)
end

-- Rows that came meanwhile were weighed against the old state, so they get a fold of their own.
if rest ~= '' or ARGV[11] ~= '0' then
  local clock = redis.call('TIME')
  redis.call('ZADD', due, clock[1] + clock[2] / 1e6 + math.max(ARGV[11], 0.5), name)
else
  redis.call('ZREM', due, name)
end
return 1

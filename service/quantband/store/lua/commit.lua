-- Replace a series' state and the rows that were folded into it, unless someone else did so first.
--
-- KEYS  state, tail, active, the three tiers of history, counters, due, alerting, events, outbox, lifetimes, changes,
--       wakes
-- ARGV  name, revision read, new revision, bytes of the tail that were folded, the last record of those,
--       state, low, high, limit, late values, seconds until the next fold (or 0), active alerts (or ''),
--       the state's format, events to keep, for each tier the place before which it is dropped (or ''), MessagePack
--       of the windows to write (for each tier, the place and bytes of each, in order),
--       its lifetime, the periods in which its pools' past has changed (or ''), when to wake it (or '');
--       then time and bytes of each alert event
-- Returns 1, or 0 if nothing was written.
local state, tail, active = unpack(KEYS, 1, 3)
local counters, due, alerting, events, outbox, lifetimes, changes, wakes = unpack(KEYS, 7)
local name, revision, folded, last = ARGV[1], ARGV[2], tonumber(ARGV[4]), ARGV[5]

if (redis.call('HGET', state, 'revision') or '') ~= revision then
  return 0
end
-- The revision alone misses a new series that was deleted, and a Redis that has lost the newest rows.
if folded > 0 and redis.call('GETRANGE', tail, folded - #last, folded - 1) ~= last then
  return 0
end

redis.call('HSET', state, 'revision', ARGV[3], 'state', ARGV[6], 'format', ARGV[13],
  'low', ARGV[7], 'high', ARGV[8], 'limit', ARGV[9])
redis.call('HDEL', state, 'broken')
redis.call('HSET', lifetimes, name, ARGV[19])
if ARGV[20] ~= '' then
  redis.call('HSET', changes, ARGV[3] .. ' ' .. name, ARGV[20])
end
if ARGV[21] ~= '' then
  redis.call('ZADD', wakes, ARGV[21], name)
else
  redis.call('ZREM', wakes, name)
end
local rest = redis.call('GETRANGE', tail, folded, -1)
if rest == '' then
  redis.call('DEL', tail)
else
  redis.call('SET', tail, rest)
end

if ARGV[10] ~= '0' then
  redis.call('HINCRBY', counters, 'late', ARGV[10])
end
for tier, windows in ipairs(cmsgpack.unpack(ARGV[18])) do
  local key = KEYS[3 + tier]
  -- Late values replace a window with a fuller one. A restored backup may hold one that is now closing again.
  if #windows > 0 and redis.call('ZCOUNT', key, windows[1], windows[#windows - 1]) > 0 then
    for i = 1, #windows, 2 do
      redis.call('ZREMRANGEBYSCORE', key, windows[i], windows[i])
    end
  end
  for i = 1, #windows, 512 do
    redis.call('ZADD', key, unpack(windows, i, math.min(i + 511, #windows)))
  end
end
for tier = 0, 2 do
  if ARGV[15 + tier] ~= '' then
    redis.call('ZREMRANGEBYSCORE', KEYS[4 + tier], '-inf', '(' .. ARGV[15 + tier])
  end
end

if ARGV[12] ~= '' then
  redis.call('SET', active, ARGV[12])
  redis.call('SADD', alerting, name)
elseif redis.call('DEL', active) == 1 then
  redis.call('SREM', alerting, name)
end
for i = 22, #ARGV, 2 do
  redis.call('ZADD', events, ARGV[i], ARGV[i + 1])
  redis.call('XADD', outbox, 'MAXLEN', '~', ARGV[14], '*', 'event', ARGV[i + 1])
  redis.call('ZREMRANGEBYRANK', events, 0, -1 - ARGV[14])
end

-- Rows that came meanwhile were weighed against the old state, so they get a fold of their own. Their writer
-- is usually about to do it, so a sweeper leaves it the time.
if rest ~= '' or ARGV[11] ~= '0' then
  local clock = redis.call('TIME')
  redis.call('ZADD', due, clock[1] + clock[2] / 1e6 + (ARGV[11] ~= '0' and ARGV[11] or 2.5), name)
else
  redis.call('ZREM', due, name)
end
return 1

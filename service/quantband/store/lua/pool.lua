-- Replace a pool's state, alerts and some of its history, and add its events, unless someone else did so first.
--
-- KEYS  pools, pool_alerts, events, outbox, the three tiers of its history
-- ARGV  field, SHA-1 of the state that was read (or ''), state (or '' to remove it), active alerts (or ''),
--       events to keep, MessagePack of what to drop (tier, from, to), MessagePack of the windows to write (for each
--       tier, the place and bytes of each); then time and bytes of each event
-- Returns 1, or 0 if nothing was written.
local pools, alerts, events, outbox = unpack(KEYS)
local before = redis.call('HGET', pools, ARGV[1])
if (before and redis.sha1hex(before) or '') ~= ARGV[2] then
  return 0
end
for key, value in pairs({[pools] = ARGV[3], [alerts] = ARGV[4]}) do
  if value == '' then
    redis.call('HDEL', key, ARGV[1])
  else
    redis.call('HSET', key, ARGV[1], value)
  end
end
for _, drop in ipairs(cmsgpack.unpack(ARGV[6])) do
  redis.call('ZREMRANGEBYSCORE', KEYS[5 + drop[1]], drop[2], drop[3])
end
for tier, windows in ipairs(cmsgpack.unpack(ARGV[7])) do
  for i = 1, #windows, 512 do
    redis.call('ZADD', KEYS[4 + tier], unpack(windows, i, math.min(i + 511, #windows)))
  end
end
for i = 8, #ARGV, 2 do
  redis.call('ZADD', events, ARGV[i], ARGV[i + 1])
  redis.call('XADD', outbox, 'MAXLEN', '~', ARGV[5], '*', 'event', ARGV[i + 1])
  redis.call('ZREMRANGEBYRANK', events, 0, -1 - ARGV[5])
end
return 1

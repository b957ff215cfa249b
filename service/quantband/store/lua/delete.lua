-- Remove a series. This works on a full Redis, as its first write frees memory.
--
-- KEYS  generation, ended, changes, events, outbox, index, the bucket's other sets of series, then the series' own keys
-- ARGV  name, token, how many sets there are, MessagePack of the periods in which its pools change, and
--       perhaps the time and bytes of each alert event
-- Returns 1 if it was removed.
local name, sets = ARGV[1], tonumber(ARGV[3])
local removed = redis.call('UNLINK', unpack(KEYS, sets + 6)) + redis.call('HDEL', KEYS[2], name)
local removers = {set = 'SREM', hash = 'HDEL'}
for i = 6, sets + 5 do
  removed = removed + redis.call(removers[redis.call('TYPE', KEYS[i]).ok] or 'ZREM', KEYS[i], name)
end
if removed == 0 then
  return 0
end
redis.call('SET', KEYS[1], ARGV[2])
if ARGV[4] ~= '' then
  redis.call('HSET', KEYS[3], ARGV[2] .. ' ' .. name, ARGV[4])
end
for i = 5, #ARGV, 2 do
  redis.call('ZADD', KEYS[4], ARGV[i], ARGV[i + 1])
  redis.call('XADD', KEYS[5], '*', 'event', ARGV[i + 1])
end
return 1

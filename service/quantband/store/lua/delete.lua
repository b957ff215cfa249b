-- Remove a series. This works on a full Redis, as its first write frees memory.
--
-- KEYS  generation, ended, changes, index, the bucket's other sets of series, then the series' own keys
-- ARGV  name, token, how many sets there are, MessagePack of the periods in which its pools change
-- Returns 1 if it was removed.
local name, sets = ARGV[1], tonumber(ARGV[3])
local removed = redis.call('UNLINK', unpack(KEYS, sets + 4)) + redis.call('HDEL', KEYS[2], name)
local removers = {set = 'SREM', hash = 'HDEL'}
for i = 4, sets + 3 do
  removed = removed + redis.call(removers[redis.call('TYPE', KEYS[i]).ok] or 'ZREM', KEYS[i], name)
end
if removed == 0 then
  return 0
end
redis.call('SET', KEYS[1], ARGV[2])
if ARGV[4] ~= '' then
  redis.call('HSET', KEYS[3], ARGV[2] .. ' ' .. name, ARGV[4])
end
return 1

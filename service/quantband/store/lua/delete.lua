-- Remove a series. This works on a full Redis, as its first write frees memory.
--
-- KEYS  generation, index, the bucket's other sets of series, then the series' own keys
-- ARGV  name, token, how many sets there are, and a time (or '') after which a write spares the series
-- Returns 1 if it was removed.
local name, sets = ARGV[1], tonumber(ARGV[3])
if ARGV[4] ~= '' and (tonumber(redis.call('ZSCORE', KEYS[2], name)) or 0) > tonumber(ARGV[4]) then
  return 0
end
local removed = redis.call('UNLINK', unpack(KEYS, sets + 2))
for i = 2, sets + 1 do
  removed = removed + redis.call(redis.call('TYPE', KEYS[i]).ok == 'set' and 'SREM' or 'ZREM', KEYS[i], name)
end
if removed == 0 then
  return 0
end
redis.call('SET', KEYS[1], ARGV[2])
return 1

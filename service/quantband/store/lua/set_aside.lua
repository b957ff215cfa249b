-- Stop folding a series that cannot be read, or is gone, and leave its bytes as they are.
--
-- KEYS  state, tail, due
-- ARGV  name, seconds until the next try
if redis.call('EXISTS', KEYS[1], KEYS[2]) == 0 then
  return redis.call('ZREM', KEYS[3], ARGV[1])
end
if ARGV[2] ~= '0' then
  redis.pcall('HSET', KEYS[1], 'broken', 1)
  redis.call('ZADD', KEYS[3], redis.call('TIME')[1] + ARGV[2], ARGV[1])
end
return 0

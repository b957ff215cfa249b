-- Append a tick to a series' tail and make its fold due, unless it has been written to since that was read.
--
-- KEYS  index, due, tail
-- ARGV  name, the time of its last write as it was read, the tick
if tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1])) == tonumber(ARGV[2]) then
  redis.call('APPEND', KEYS[3], ARGV[3])
  redis.call('ZADD', KEYS[2], redis.call('TIME')[1], ARGV[1])
end
return 0

-- Append a record to a series' tail and make its fold due, unless it now waits for another time.
--
-- KEYS  wakes, due, tail
-- ARGV  name, the time that it waited for as that was read, the record (or '')
if tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1])) == tonumber(ARGV[2]) then
  if ARGV[3] ~= '' then
    redis.call('APPEND', KEYS[3], ARGV[3])
    redis.call('ZADD', KEYS[2], redis.call('TIME')[1] + 3, ARGV[1])
  end
  redis.call('ZREM', KEYS[1], ARGV[1])
end
return 0

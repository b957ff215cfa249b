-- Take the series of one bucket whose fold is overdue. They fall due again if the caller dies.
--
-- KEYS  due
-- ARGV  how many at most, seconds until they fall due again
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
local names = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now, 'LIMIT', 0, ARGV[1])
for _, name in ipairs(names) do
  redis.call('ZADD', KEYS[1], now + ARGV[2], name)
end
return names

-- Take a lease that is free, or renew one's own.
--
-- KEYS  lease
-- ARGV  holder, seconds
-- Returns 1 if the caller holds it now.
if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then
  return 0
end
redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
return 1

-- Drop some tiers of an ended series' history, or all of it, unless it has ended again since it was read.
--
-- KEYS  generation, ended, the tiers to drop
-- ARGV  name, token, its entry in `ended` as it was read, its new entry (or '')
if redis.call('HGET', KEYS[2], ARGV[1]) == ARGV[3] then
  redis.call('UNLINK', unpack(KEYS, 3))
  redis.call('HDEL', KEYS[2], ARGV[1])
  if ARGV[4] ~= '' then
    redis.call('HSET', KEYS[2], ARGV[1], ARGV[4])
  end
  redis.call('SET', KEYS[1], ARGV[2])
end
return 0

-- Remove an idle series, and keep its history as that of an ended one. This works on a full Redis, as its
-- first write frees memory.
--
-- KEYS  generation, ended, index, due, alerting; state, tail, active, rollout; the three tiers of history; the
--       three of an ended series; lifetimes, wakes, events, outbox
-- ARGV  name, token, the time of its last write as it was read, its revision as it was read, its entry in
--       `ended` (or ''); for each tier the place before which it is dropped and the milliseconds for which it
--       stays; then tier, place and bytes of each window to write; then time and bytes of each alert event, and
--       how many arguments those are
-- Returns 1, or 0 if the series has changed since it was read.
local generation, ended, index, due, alerting, state = unpack(KEYS, 1, 6)
local name, revision = ARGV[1], redis.pcall('HGET', state, 'revision')
if tonumber(redis.call('ZSCORE', index, name)) ~= tonumber(ARGV[3]) then
  return 0
end
if ARGV[4] ~= '?' and (revision or '') ~= ARGV[4] then
  return 0
end

redis.call('UNLINK', unpack(KEYS, 6, 9))
redis.call('ZREM', index, name)
redis.call('ZREM', due, name)
redis.call('SREM', alerting, name)
redis.call('HDEL', KEYS[16], name)
redis.call('ZREM', KEYS[17], name)
local last_window = #ARGV - 1 - ARGV[#ARGV]
for i = last_window + 1, #ARGV - 1, 2 do
  redis.call('ZADD', KEYS[18], ARGV[i], ARGV[i + 1])
  redis.call('XADD', KEYS[19], '*', 'event', ARGV[i + 1])
end
redis.call('SET', generation, ARGV[2])
if ARGV[5] ~= '' then
  redis.call('HSET', ended, name, ARGV[5])
  for i = 12, last_window, 3 do
    redis.call('ZREMRANGEBYSCORE', KEYS[10 + ARGV[i]], ARGV[i + 1], ARGV[i + 1])
    redis.call('ZADD', KEYS[10 + ARGV[i]], ARGV[i + 1], ARGV[i + 2])
  end
  for tier = 0, 2 do
    -- A series of the same name may have ended before.
    local kept = KEYS[13 + tier]
    redis.call('ZUNIONSTORE', kept, 2, kept, KEYS[10 + tier], 'AGGREGATE', 'MIN')
    redis.call('ZREMRANGEBYSCORE', kept, '-inf', '(' .. ARGV[6 + 2 * tier])
    redis.call('PEXPIRE', kept, ARGV[7 + 2 * tier])
  end
end
redis.call('UNLINK', unpack(KEYS, 10, 12))
return 1

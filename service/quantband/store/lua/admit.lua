-- Give series a place under the limits.
--
-- KEYS  admitted (sorted set of names, by time), per_metric (hash of counts)
-- ARGV  most series in all, most for one metric name; then name and metric name for each series
-- Returns for each series 0 if it has a place, 1 if the store is full, 2 if its metric name is.
local now, total, reply = redis.call('TIME')[1], redis.call('ZCARD', KEYS[1]), {}
for i = 3, #ARGV, 2 do
  local verdict = 0
  if not redis.call('ZSCORE', KEYS[1], ARGV[i]) then
    if (tonumber(redis.call('HGET', KEYS[2], ARGV[i + 1])) or 0) >= tonumber(ARGV[2]) then
      verdict = 2
    elseif total >= tonumber(ARGV[1]) then
      verdict = 1
    else
      total = total + redis.call('ZADD', KEYS[1], now, ARGV[i])
      redis.call('HINCRBY', KEYS[2], ARGV[i + 1], 1)
    end
  end
  reply[#reply + 1] = verdict
end
return reply

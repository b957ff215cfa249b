-- Make series of one bucket due if format 1, which did not name itself, was the last to fold them.
--
-- KEYS  due; then each series' state
-- ARGV  their names
for i, name in ipairs(ARGV) do
  local fields = redis.pcall('HMGET', KEYS[i + 1], 'revision', 'format')
  if fields[1] and not fields[2] then
    redis.call('ZADD', KEYS[1], 'NX', redis.call('TIME')[1], name)
  end
end
return 0

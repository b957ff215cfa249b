-- Make series of one bucket due if a format before 3 was the last to fold them. Format 1 did not name itself.
--
-- KEYS  due; then each series' state
-- ARGV  their names
for i, name in ipairs(ARGV) do
  local fields = redis.pcall('HMGET', KEYS[i + 1], 'revision', 'format')
  if fields[1] and (tonumber(fields[2]) or 1) < 3 then
    redis.call('ZADD', KEYS[1], 'NX', redis.call('TIME')[1], name)
  end
end
return 0

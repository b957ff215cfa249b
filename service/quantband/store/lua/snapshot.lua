-- Read keys of any type at one instant, in a form that no version of Redis is needed to understand.
--
-- KEYS  the keys to read
-- ARGV  optionally: prefixes. The first key is then an index, and each prefix + each name in it is read too.
--       Those keys cannot be declared, but they are in the same slot, and nothing is written.
-- Returns key, type, milliseconds to live and items for each key that exists.
local readers = {
  string = function(key) return {redis.call('GET', key)} end,
  hash = function(key) return redis.call('HGETALL', key) end,
  set = function(key) return redis.call('SMEMBERS', key) end,
  list = function(key) return redis.call('LRANGE', key, 0, -1) end,
  zset = function(key) return redis.call('ZRANGE', key, 0, -1, 'WITHSCORES') end,
}
local reply = {}

local function read(key)
  local kind = redis.call('TYPE', key).ok
  if kind ~= 'none' then
    reply[#reply + 1] = {key, kind, redis.call('PTTL', key), readers[kind](key)}
  end
end

for _, key in ipairs(KEYS) do
  read(key)
end
if #ARGV > 0 then
  for _, name in ipairs(redis.call('ZRANGE', KEYS[1], 0, -1)) do
    for _, prefix in ipairs(ARGV) do
      read(prefix .. name)
    end
  end
end
return reply

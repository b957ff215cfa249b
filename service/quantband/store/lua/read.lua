-- Read series of one bucket, each in one consistent piece.
--
-- KEYS  state and tail for each series
-- ARGV  for each series the version that the caller has, or ''; with one more, each state is left empty
-- Returns for each: {} if it does not exist, {version} if the caller has that one, {version, state, tail}
-- otherwise, and {'', error} if a key has the wrong type. A version is the revision and the tail's length and
-- last record, so that a tail which regrew after Redis lost writes is told from the one that was lost.
local reply = {}
for i = 1, #KEYS / 2 do
  local state, tail = KEYS[2 * i - 1], KEYS[2 * i]
  local revision, length = redis.pcall('HGET', state, 'revision'), redis.pcall('STRLEN', tail)
  if type(revision) == 'table' or type(length) == 'table' then
    reply[i] = {'', 'a key has the wrong type'}
  elseif not revision and length == 0 and redis.call('EXISTS', state) == 0 then
    reply[i] = {}
  else
    local version = (revision or '') .. ':' .. length .. ':' .. redis.call('GETRANGE', tail, -20, -1)
    if version == ARGV[i] then
      reply[i] = {version}
    else
      local bytes = #ARGV == #KEYS / 2 and redis.call('HGET', state, 'state')
      reply[i] = {version, bytes or '', redis.call('GET', tail) or ''}
    end
  end
end
return reply

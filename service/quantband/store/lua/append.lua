-- Append one batch's rows to the tails of one bucket, once.
--
-- KEYS  marks, counters, index, due, generation, recent, lifetimes, changes, receipt;
--       then state and tail for each series
-- ARGV  1 JSON: token, lease, broken_limit; and where they apply counters, keyed (whether to use the receipt),
--         body (a digest), kept (seconds to remember either), most (the size of `recent`)
--       2 for each series four doubles: where its rows end, how many there are, oldest time, newest time
--       3 the rows
--       then for each mark its source, the expected offset and the new one
-- Returns {'moved', 0}, or 'ok', how many rows were dropped, and the series that now need a fold.
--
-- `recent` holds when each of the last bodies was taken, and when each series has begun since then. A body that
-- comes again adds rows only to series that began after it: those were deleted, or refused the first time.
--
-- Redis refuses a script for lack of memory only at its first write, so a full Redis applies all or nothing.
local marks, counters, index, due, generation, recent, lifetimes, changes, receipt = unpack(KEYS, 1, 9)
local job = cjson.decode(ARGV[1])

-- Lua passes only some thousands of arguments at once.
local AT_ONCE = 1000

local function add(list, first, second)
  list[#list + 1] = first
  list[#list + 1] = second
end

-- Returns the sum of the replies.
local function for_all(command, key, list)
  local total = 0
  for first = 1, #list, AT_ONCE do
    total = total + redis.call(command, key, unpack(list, first, math.min(first + AT_ONCE - 1, #list)))
  end
  return total
end

local sources, moves = {}, {}
for i = 4, #ARGV, 3 do
  sources[#sources + 1] = ARGV[i]
  if ARGV[i + 1] ~= ARGV[i + 2] then
    add(moves, ARGV[i], ARGV[i + 2])
  end
end
for first = 1, #sources, AT_ONCE do
  local found = redis.call('HMGET', marks, unpack(sources, first, math.min(first + AT_ONCE - 1, #sources)))
  for i = 1, #found do
    if found[i] ~= ARGV[3 * (first + i) - 1] then
      return {'moved', 0}
    end
  end
end
if job.keyed and not redis.call('SET', receipt, '', 'NX', 'EX', job.kept) then
  return {'ok', 0}
end
for_all('HSET', marks, moves)

local clock = redis.call('TIME')
local now, instant, later, taken_at = clock[1], clock[1] * 1e6 + clock[2], nil, nil
if job.body then
  local forgotten = instant - job.kept * 1e6
  taken_at = tonumber(redis.call('ZSCORE', recent, job.body))
  taken_at = taken_at and taken_at > forgotten and taken_at
  redis.call('ZADD', recent, instant, job.body)
  redis.call('ZREMRANGEBYSCORE', recent, '-inf', forgotten)
  redis.call('ZREMRANGEBYRANK', recent, 0, -job.most - 1)
  redis.call('EXPIRE', recent, job.kept)
end
if job.counters and not taken_at then
  for name, amount in pairs(job.counters) do
    redis.call('HINCRBY', counters, name, amount)
  end
end

local function has_this_body(name)
  return redis.call('ZSCORE', index, name) and (tonumber(redis.call('ZSCORE', recent, ' ' .. name)) or 0) <= taken_at
end

local reply, from, position, taken, dropped, resent = {'ok', 0}, 1, 1, 0, 0, 0
local has_recent = #KEYS > 9 and redis.call('EXISTS', recent) > 0
-- What goes to the bucket's own keys is gathered, and written with one command for each.
local written, notes, movers, reached = {}, {}, {}, {}

-- A series that cannot be folded keeps its rows for a newer process to read, but not without bound.
local function append(head, tail, rows)
  if head.err or (head[4] and (tonumber(redis.pcall('STRLEN', tail)) or 0) > job.broken_limit) then
    return nil
  end
  return tonumber(redis.pcall('APPEND', tail, rows))
end

-- Whether values have passed a look that the rules would take. At a window that is still too empty they would not,
-- and all that a fold would do is to move the time of the next look, and the watermark in the series' lifetime.
local function passes_look(state, name, newest, length)
  local least, step, ends = string.match(redis.call('HGET', state, 'sparse') or '', '(.+) (.+) (.+)')
  if not least or length >= tonumber(least) or newest >= tonumber(ends) then
    return true
  end
  redis.call('HSET', state, 'high', math.min((math.floor(newest / step) + 1) * step, tonumber(ends)))
  add(movers, name)
  add(reached, newest)
  return false
end

local name_at = #marks - #'marks' + #'state:' + 1
for i = 10, #KEYS, 2 do
  local to, count, oldest, newest
  to, count, oldest, newest, position = struct.unpack('<dddd', ARGV[2], position)
  local name = string.sub(KEYS[i], name_at)
  local head = redis.pcall('HMGET', KEYS[i], 'low', 'high', 'limit', 'broken', 'note')
  local repeated = taken_at and has_this_body(name)
  local length = not repeated and append(head, KEYS[i + 1], string.sub(ARGV[3], from, to))
  from = to + 1
  if repeated then
    resent = resent + count
  elseif length then
    local low, high, limit = tonumber(head[1]), tonumber(head[2]), tonumber(head[3])
    taken = taken + count
    add(written, now, name)
    if has_recent and not redis.call('ZSCORE', index, name) then
      redis.call('ZADD', recent, instant, ' ' .. name)
    end
    local is_due = not (low and high and limit) or oldest < low or length >= limit
    if not head[4] and (is_due or (newest >= high and passes_look(KEYS[i], name, newest, length))) then
      later = later or tostring(now + job.lease)
      redis.call('ZADD', due, 'LT', later, name)
      reply[#reply + 1] = name
    elseif head[5] and head[5] ~= '' then
      add(notes, '+ ' .. name, head[5])
      add(movers, name)
      add(reached, newest)
    end
  else
    dropped = dropped + count
  end
end

local created, lived = for_all('ZADD', index, written) > 0, {}
for_all('HSET', changes, notes)
for first = 1, #movers, AT_ONCE do
  local found = redis.call('HMGET', lifetimes, unpack(movers, first, math.min(first + AT_ONCE - 1, #movers)))
  for i, lifetime in ipairs(found) do
    local newest = reached[first + i - 1]
    if lifetime and newest > struct.unpack('<d', lifetime, 25) then
      add(lived, movers[first + i - 1], lifetime:sub(1, 24) .. struct.pack('<d', newest) .. lifetime:sub(33))
    end
  end
end
for_all('HSET', lifetimes, lived)
if taken > 0 then
  redis.call('HINCRBY', counters, 'observations', taken)
end
if resent > 0 then
  redis.call('HINCRBY', counters, 'skipped:resent', resent)
end
if dropped > 0 then
  redis.call('HINCRBY', counters, 'rejected:unreadable_state', dropped)
  reply[2] = dropped
end
if created then
  redis.call('SET', generation, job.token)
end
return reply

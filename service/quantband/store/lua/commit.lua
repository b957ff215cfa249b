-- Replace the states of some series of one bucket, and the rows that were folded into them, unless someone else did
-- so first.
--
-- KEYS  counters, due, alerting, events, outbox, lifetimes, changes, wakes;
--       then for each series its state, tail, active, and the three tiers of history
-- ARGV  the states' format, events to keep; then for each series its state, and a `Commit` in MessagePack
local counters, due, alerting, events, outbox, lifetimes, changes, wakes = unpack(KEYS, 1, 8)
local format, events_kept = ARGV[1], ARGV[2]
-- What goes to the bucket's own keys is gathered, and written with one command for each.
local lived, waking, sleeping, again, done, calm, calm_keys, late = {}, {}, {}, {}, {}, {}, {}, 0

local function add(list, first, second)
  list[#list + 1] = first
  list[#list + 1] = second
end

local function write_history(key, windows, drop_before)
  -- Late values replace a window with a fuller one. A restored backup may hold one that is now closing again.
  if #windows > 0 and redis.call('ZCOUNT', key, windows[1], windows[#windows - 1]) > 0 then
    for i = 1, #windows, 2 do
      redis.call('ZREMRANGEBYSCORE', key, windows[i], windows[i])
    end
  end
  for i = 1, #windows, 512 do
    redis.call('ZADD', key, unpack(windows, i, math.min(i + 511, #windows)))
  end
  if drop_before ~= '' then
    redis.call('ZREMRANGEBYSCORE', key, '-inf', '(' .. drop_before)
  end
end

local function commit(at, dumped, own)
  local state, tail, active = unpack(KEYS, at, at + 2)
  local name, read, revision, folded, last, fields, delay, lifetime, wake, alerts, changed, more_late, tiers, news =
    unpack(own)
  local head = redis.call('HMGET', state, 'revision', 'broken')
  if (head[1] or '') ~= read then
    return
  end
  -- The revision alone misses a new series that was deleted, and a Redis that has lost the newest rows.
  local rest = redis.call('GETRANGE', tail, folded - #last, -1)
  if string.sub(rest, 1, #last) ~= last then
    return
  end

  redis.call('HSET', state, 'revision', revision, 'state', dumped, 'format', format,
    'low', fields.low, 'high', fields.high, 'limit', fields.limit, 'sparse', fields.sparse, 'note', fields.note)
  if head[2] then
    redis.call('HDEL', state, 'broken')
  end
  if #rest > #last then
    redis.call('SET', tail, string.sub(rest, #last + 1))
  else
    redis.call('DEL', tail)
  end
  add(lived, name, lifetime)
  if changed ~= '' then
    redis.call('HSET', changes, revision .. ' ' .. name, changed)
  end
  if wake ~= '' then
    add(waking, wake, name)
  else
    add(sleeping, name)
  end
  late = late + more_late
  for tier, change in ipairs(tiers) do
    write_history(KEYS[at + 2 + tier], unpack(change))
  end

  if alerts ~= '' then
    redis.call('SET', active, alerts)
    redis.call('SADD', alerting, name)
  else
    add(calm, name)
    add(calm_keys, active)
  end
  for i = 1, #news, 2 do
    redis.call('ZADD', events, news[i], news[i + 1])
    redis.call('XADD', outbox, 'MAXLEN', '~', events_kept, '*', 'event', news[i + 1])
    redis.call('ZREMRANGEBYRANK', events, 0, -1 - events_kept)
  end

  -- Rows that came meanwhile were weighed against the old state, so they get a fold of their own. Their writer
  -- is usually about to do it, so a sweeper leaves it the time.
  if #rest > #last or delay > 0 then
    local clock = redis.call('TIME')
    add(again, clock[1] + clock[2] / 1e6 + (delay > 0 and delay or 2.5), name)
  else
    add(done, name)
  end
end

-- A key of the wrong type stops its own series, and no other.
local fault
for i = 3, #ARGV, 2 do
  local is_sound, cause = pcall(commit, 3 * i, ARGV[i], cmsgpack.unpack(ARGV[i + 1]))
  fault = fault or (not is_sound and cause)
end

local function for_all(command, key, list)
  if #list > 0 then
    redis.call(command, key, unpack(list))
  end
end

for_all('HSET', lifetimes, lived)
for_all('ZADD', wakes, waking)
for_all('ZREM', wakes, sleeping)
for_all('ZADD', due, again)
for_all('ZREM', due, done)
if #calm > 0 and redis.call('DEL', unpack(calm_keys)) > 0 then
  redis.call('SREM', alerting, unpack(calm))
end
if late > 0 then
  redis.call('HINCRBY', counters, 'late', late)
end
return fault and redis.error_reply(fault.err or fault) or 1

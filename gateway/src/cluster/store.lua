-- Every step that changes the store. Each call is atomic. The keys, after the cluster's prefix:
--
--   format, owner     what the cluster was begun with
--   sessions          session -> the estate that it writes to, or '' when it has left
--   lease:SESSION     there for as long as the session lives
--   lost:SESSION      it has been adopted, and may do nothing more
--   estates           estate -> the session that holds it; a name begins with a number that grows
--   unloaded          the estates that their holder has adopted and not yet read
--   dialogues:ESTATE  id in hex -> saved state; a later estate overrides an earlier one
--   lives             node -> the life of its latest ids
--   writes            session -> its writes since it joined, which shows it a store that has gone back in time

local prefix, step, session, expected_writes = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local writes = prefix .. 'writes'
local sessions, estates, unloaded = prefix .. 'sessions', prefix .. 'estates', prefix .. 'unloaded'
local LOST_SECONDS = 30 * 24 * 3600

local function lease(of) return prefix .. 'lease:' .. of end
local function dialogues(estate) return prefix .. 'dialogues:' .. estate end
local function is_lost(one) return redis.call('EXISTS', prefix .. 'lost:' .. one) == 1 end
local function lives(one) return redis.call('EXISTS', lease(one)) == 1 end

local function held_by(holder)
  local all, held = redis.call('HGETALL', estates), {}
  for i = 1, #all, 2 do
    if all[i + 1] == holder then held[#held + 1] = all[i] end
  end
  return held
end

local function open_estate()
  local estate = redis.call('INCR', prefix .. 'counter') .. '-' .. session
  redis.call('HSET', estates, estate, session)
  redis.call('HSET', sessions, session, estate)
end

local function remove_estate(estate)
  redis.call('UNLINK', dialogues(estate))
  redis.call('HDEL', estates, estate)
end

if is_lost(session) then return redis.error_reply('LOST another node has adopted its dialogues') end
local current = redis.call('HGET', sessions, session)

-- A full store refuses a script's first write if that could take memory, and no later one. So these two writes,
-- which change nothing, let leases, ends and adoptions go on. Only new dialogues are refused, in steps.write.
local probe = redis.pcall('SET', prefix .. 'nothing', '', 'XX')
local is_full = type(probe) == 'table' and probe.err ~= nil
if is_full and not string.find(probe.err, 'OOM', 1, true) then return probe end
if is_full then redis.call('DEL', prefix .. 'nothing') end

local steps = {}

function steps.check(format, owner, node)
  for _, fixed in ipairs({ { 'format', format }, { 'owner', owner } }) do
    local stored = redis.call('GET', prefix .. fixed[1])
    if stored and stored ~= fixed[2] then
      return redis.error_reply('REFUSED the cluster has the ' .. fixed[1] .. ' ' .. stored .. ', and this node has ' .. fixed[2])
    end
  end
  for _, other in ipairs(redis.call('HKEYS', sessions)) do
    if other ~= session and string.match(other, '^%d+') == node and lives(other) then
      return redis.error_reply('REFUSED another process still has a lease as node ' .. node)
    end
  end
  return 1
end

function steps.join(format, owner, node, life, millis)
  local verdict = steps.check(format, owner, node)
  if verdict ~= 1 then return verdict end
  redis.call('MSET', prefix .. 'format', format, prefix .. 'owner', owner)
  redis.call('HSET', prefix .. 'lives', node, life)
  redis.call('SET', lease(session), 1, 'PX', millis)
  redis.call('HSET', writes, session, expected_writes)
  open_estate()
  return 1
end

-- The further arguments are the sessions that this node asks about, each with how long it vouches for it.
function steps.renew(millis)
  redis.call('SET', lease(session), 1, 'PX', millis)
  local others, own = {}, {}
  for i = 6, #ARGV, 2 do
    local heard, promise = ARGV[i], tonumber(ARGV[i + 1])
    if is_lost(heard) then
      others[#others + 1] = { heard, 'lost' }
    elseif promise > 0 and (redis.call('HGET', sessions, heard) or '') ~= '' and redis.call('PTTL', lease(heard)) < promise then
      redis.call('SET', lease(heard), 1, 'PX', ARGV[i + 1])
    end
  end
  local all = redis.call('HGETALL', sessions)
  for i = 1, #all, 2 do
    if all[i] ~= session then
      others[#others + 1] = { all[i], all[i + 1] == '' and 'left' or lives(all[i]) and 'live' or 'lapsed' }
    end
  end
  local waiting = redis.call('SMEMBERS', unloaded)
  for _, estate in ipairs(waiting) do
    if redis.call('HGET', estates, estate) == session then own[#own + 1] = estate end
  end
  return { others, #waiting, own, is_full and 1 or 0 }
end

local function is_stored(held, id)
  for _, estate in ipairs(held) do
    if redis.call('HEXISTS', dialogues(estate), id) == 1 then return true end
  end
  return false
end

-- After the count come that many ids that have ended, and then ids with their states. A state takes the place of
-- its copy in an earlier estate, so only a new dialogue needs room. Gives the number of those that found none.
function steps.write(ends)
  local last_end, held = 5 + tonumber(ends), held_by(session)
  local fields, first, refused = ARGV, last_end + 1, 0
  if is_full then
    fields, first = {}, 1
    for i = last_end + 1, #ARGV, 2 do
      if is_stored(held, ARGV[i]) then
        table.insert(fields, ARGV[i])
        table.insert(fields, ARGV[i + 1])
      else
        refused = refused + 1
      end
    end
  end
  for _, estate in ipairs(held) do
    if last_end > 5 then redis.call('HDEL', dialogues(estate), unpack(ARGV, 6, last_end)) end
    if estate ~= current and #fields > first then
      local ids = {}
      for i = first, #fields, 2 do ids[#ids + 1] = fields[i] end
      redis.call('HDEL', dialogues(estate), unpack(ids))
    end
  end
  if #fields > first then redis.call('HSET', dialogues(current), unpack(fields, first)) end
  redis.call('HSET', writes, session, expected_writes + 1)
  return refused
end

function steps.adopt(other)
  if redis.call('HEXISTS', sessions, other) == 0 or lives(other) then return 0 end
  redis.call('SET', prefix .. 'lost:' .. other, session, 'EX', LOST_SECONDS)
  redis.call('HDEL', sessions, other)
  redis.call('HDEL', writes, other)
  for _, estate in ipairs(held_by(other)) do
    redis.call('HSET', estates, estate, session)
    redis.call('SADD', unloaded, estate)
  end
  -- What this session writes from now on has to override them.
  open_estate()
  return 1
end

function steps.loaded()
  return redis.call('SREM', unloaded, unpack(ARGV, 5))
end

function steps.prune()
  for _, estate in ipairs(held_by(session)) do
    if estate ~= current and redis.call('SISMEMBER', unloaded, estate) == 0 then
      remove_estate(estate)
    end
  end
  return 1
end

-- The arguments are sessions that were adopted long since. Bars them again, and removes their stale dialogues.
function steps.expel()
  for i = 5, #ARGV do
    local other = ARGV[i]
    redis.call('SET', prefix .. 'lost:' .. other, session, 'EX', LOST_SECONDS, 'NX')
    if redis.call('HDEL', sessions, other) == 1 then
      redis.call('HDEL', writes, other)
      for _, estate in ipairs(held_by(other)) do
        remove_estate(estate)
        redis.call('SREM', unloaded, estate)
      end
    end
  end
  return 1
end

function steps.leave()
  redis.call('DEL', lease(session))
  return redis.call('HSET', sessions, session, '')
end

local is_open_to_any = { check = true, join = true, expel = true }
if not is_open_to_any[step] then
  if (current or '') == '' then return redis.error_reply('FORGOTTEN the store does not know this session') end
  if redis.call('HGET', writes, session) ~= expected_writes then
    return redis.error_reply('FORGOTTEN the store has gone back to an earlier state')
  end
end
return steps[step](ARGV[5], ARGV[6], ARGV[7], ARGV[8], ARGV[9])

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

local prefix, step, session = ARGV[1], ARGV[2], ARGV[3]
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

if is_lost(session) then return redis.error_reply('LOST another node has adopted its dialogues') end
local current = redis.call('HGET', sessions, session)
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
  open_estate()
  return 1
end

-- The further arguments are the sessions that this node hears, each with how long it vouches for it.
function steps.renew(millis)
  redis.call('SET', lease(session), 1, 'PX', millis)
  local others, own = {}, {}
  for i = 5, #ARGV, 2 do
    local heard = ARGV[i]
    if is_lost(heard) then
      others[#others + 1] = { heard, 'lost' }
    elseif (redis.call('HGET', sessions, heard) or '') ~= '' and redis.call('PTTL', lease(heard)) < tonumber(ARGV[i + 1]) then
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
  return { others, #waiting, own }
end

-- After the count come that many ids that have ended, and then ids with their states.
function steps.write(ends)
  local last_end = 4 + tonumber(ends)
  if last_end > 4 then
    for _, estate in ipairs(held_by(session)) do redis.call('HDEL', dialogues(estate), unpack(ARGV, 5, last_end)) end
  end
  if #ARGV > last_end then redis.call('HSET', dialogues(current), unpack(ARGV, last_end + 1)) end
  return 1
end

function steps.adopt(other)
  if redis.call('HEXISTS', sessions, other) == 0 or lives(other) then return 0 end
  redis.call('SET', prefix .. 'lost:' .. other, session, 'EX', LOST_SECONDS)
  redis.call('HDEL', sessions, other)
  for _, estate in ipairs(held_by(other)) do
    redis.call('HSET', estates, estate, session)
    redis.call('SADD', unloaded, estate)
  end
  -- What this session writes from now on has to override them.
  open_estate()
  return 1
end

function steps.loaded()
  return redis.call('SREM', unloaded, unpack(ARGV, 4))
end

function steps.prune()
  for _, estate in ipairs(held_by(session)) do
    if estate ~= current and redis.call('SISMEMBER', unloaded, estate) == 0 then
      redis.call('UNLINK', dialogues(estate))
      redis.call('HDEL', estates, estate)
    end
  end
  return 1
end

-- Makes room in a store that is full. The session has to join before it writes again.
function steps.abandon()
  if (current or '') == '' then return 0 end
  redis.call('UNLINK', dialogues(current))
  return redis.call('HDEL', estates, current)
end

function steps.leave()
  redis.call('DEL', lease(session))
  return redis.call('HSET', sessions, session, '')
end

local is_open_to_any = { check = true, join = true, prune = true, abandon = true }
if not is_open_to_any[step] and (current or '') == '' then
  return redis.error_reply('FORGOTTEN the store does not know this session')
end
return steps[step](ARGV[4], ARGV[5], ARGV[6], ARGV[7], ARGV[8])

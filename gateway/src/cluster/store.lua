-- Every step that changes the store. Each call is atomic. Nodes of earlier releases run their own script on the
-- same keys, so no key may change its name or its meaning. The keys, after the cluster's prefix:
--
--   format            the format that every node has to read in order to join
--   format_limits     session -> the latest format that it lets the cluster use; a session without an entry reads
--                     only format 1
--   owner             the signalling point that the cluster was begun with
--   sessions          session -> the dialogue set that it writes to, or '' when it has left
--   lease:SESSION     exists for as long as the session is live
--   lost:SESSION      the session has been taken over, and may do nothing more
--   estates           dialogue set -> the session that holds it
--   counter           numbers the dialogue sets, each of which is named NUMBER-SESSION after the session that wrote it
--   unloaded          the dialogue sets that their holder has taken over and not yet read
--   dialogues:SET     id in hex -> stored dialogue; a later set overrides an earlier one
--   lives             node -> the restart epoch of its latest ids
--   writes            session -> its writes since it joined, which shows it a store that has gone back in time

local prefix, step, session, expected_writes = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local writes, format, format_limits = prefix .. 'writes', prefix .. 'format', prefix .. 'format_limits'
local sessions, sets, unloaded = prefix .. 'sessions', prefix .. 'estates', prefix .. 'unloaded'
local LOST_SECONDS = 30 * 24 * 3600

local function lease(of) return prefix .. 'lease:' .. of end
local function dialogues(set) return prefix .. 'dialogues:' .. set end
local function is_lost(one) return redis.call('EXISTS', prefix .. 'lost:' .. one) == 1 end
local function is_live(one) return redis.call('EXISTS', lease(one)) == 1 end

local function held_by(holder)
  local all, held = redis.call('HGETALL', sets), {}
  for i = 1, #all, 2 do
    if all[i + 1] == holder then held[#held + 1] = all[i] end
  end
  return held
end

local function open_set()
  local set = redis.call('INCR', prefix .. 'counter') .. '-' .. session
  redis.call('HSET', sets, set, session)
  redis.call('HSET', sessions, session, set)
end

local function remove_set(set)
  redis.call('UNLINK', dialogues(set))
  redis.call('HDEL', sets, set)
end

local function forget_session(other)
  redis.call('HDEL', writes, other)
  redis.call('HDEL', format_limits, other)
  return redis.call('HDEL', sessions, other) == 1
end

local function format_limit(of) return tonumber(redis.call('HGET', format_limits, of) or 1) end

-- The cluster may change to a later format once each configured node is here, and lets it. A node that is absent
-- could come back with an earlier release, or be serving calls of which an emptied store knows nothing.
local function common_format(all, node_count)
  local common = format_limit(session)
  for _, other in ipairs(all) do
    common = math.min(common, is_live(other) and format_limit(other) or 1)
  end
  return #all >= node_count and common or 1
end

-- The cluster may go back to an earlier format once no session writes a later one, and no set is left from a
-- session that may have.
local function latest_format_in_use(all, stored)
  local latest, is_listed = 1, {}
  for _, other in ipairs(all) do
    latest, is_listed[other] = math.max(latest, format_limit(other)), true
  end
  for _, set in ipairs(redis.call('HKEYS', sets)) do
    if not is_listed[string.match(set, '^%d+%-(.*)')] then return stored end
  end
  return latest
end

local function agree_on_format(node_count)
  local stored = tonumber(redis.call('GET', format) or 1)
  local agreed = stored
  if format_limit(session) > stored then
    agreed = math.max(stored, common_format(redis.call('HKEYS', sessions), node_count))
  elseif format_limit(session) < stored then
    agreed = math.min(stored, latest_format_in_use(redis.call('HKEYS', sessions), stored))
  end
  if agreed ~= stored then redis.call('SET', format, agreed) end
  return agreed
end

if is_lost(session) then return redis.error_reply('LOST another node has adopted its dialogues') end
local current = redis.call('HGET', sessions, session)

-- A full store refuses a script's first write if that could take memory, and no later one. So these two writes,
-- which change nothing, let leases, ends and takeovers go on. Only new dialogues are refused, in steps.write.
local probe = redis.pcall('SET', prefix .. 'nothing', '', 'XX')
local is_full = type(probe) == 'table' and probe.err ~= nil
if is_full and not string.find(probe.err, 'OOM', 1, true) then return probe end
if is_full then redis.call('DEL', prefix .. 'nothing') end

local steps = {}

local function refusal(what, stored, own)
  return redis.error_reply('REFUSED the cluster has the ' .. what .. ' ' .. stored .. ', and this node has ' .. own)
end

function steps.check(latest_format, owner, node)
  local stored_format, stored_owner = redis.call('GET', format), redis.call('GET', prefix .. 'owner')
  if stored_format and (tonumber(stored_format) or math.huge) > tonumber(latest_format) then
    return refusal('format', stored_format, latest_format)
  end
  if stored_owner and stored_owner ~= owner then return refusal('owner', stored_owner, owner) end
  for _, other in ipairs(redis.call('HKEYS', sessions)) do
    if other ~= session and string.match(other, '^%d+') == node and is_live(other) then
      return redis.error_reply('REFUSED another process still has a lease as node ' .. node)
    end
  end
  return 1
end

function steps.join(latest_format, owner, node, restart_epoch, millis, own_format, own_limit)
  local verdict = steps.check(latest_format, owner, node)
  if verdict ~= 1 then return verdict end
  redis.call('SET', format, own_format, 'NX')
  redis.call('SET', prefix .. 'owner', owner)
  redis.call('HSET', format_limits, session, own_limit)
  redis.call('HSET', prefix .. 'lives', node, restart_epoch)
  redis.call('SET', lease(session), 1, 'PX', millis)
  redis.call('HSET', writes, session, expected_writes)
  open_set()
  return 1
end

-- The further arguments are the sessions that this node asks about, each with how long it confirms that one.
function steps.renew(millis, node_count)
  redis.call('SET', lease(session), 1, 'PX', millis)
  local others, own = {}, {}
  for i = 7, #ARGV, 2 do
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
      others[#others + 1] = { all[i], all[i + 1] == '' and 'left' or is_live(all[i]) and 'live' or 'lapsed' }
    end
  end
  local waiting = redis.call('SMEMBERS', unloaded)
  for _, set in ipairs(waiting) do
    if redis.call('HGET', sets, set) == session then own[#own + 1] = set end
  end
  return { others, #waiting, own, is_full and 1 or 0, agree_on_format(tonumber(node_count)) }
end

local function is_stored(held, id)
  for _, set in ipairs(held) do
    if redis.call('HEXISTS', dialogues(set), id) == 1 then return true end
  end
  return false
end

-- After the count come that many ids that have ended, and then ids with their states. A state takes the place of
-- its copy in an earlier set, so only a new dialogue needs room. Returns the number of those that found none.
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
  for _, set in ipairs(held) do
    if last_end > 5 then redis.call('HDEL', dialogues(set), unpack(ARGV, 6, last_end)) end
    if set ~= current and #fields > first then
      local ids = {}
      for i = first, #fields, 2 do ids[#ids + 1] = fields[i] end
      redis.call('HDEL', dialogues(set), unpack(ids))
    end
  end
  if #fields > first then redis.call('HSET', dialogues(current), unpack(fields, first)) end
  redis.call('HSET', writes, session, expected_writes + 1)
  return refused
end

function steps.take_over(other)
  if redis.call('HEXISTS', sessions, other) == 0 or is_live(other) then return 0 end
  redis.call('SET', prefix .. 'lost:' .. other, session, 'EX', LOST_SECONDS)
  forget_session(other)
  for _, set in ipairs(held_by(other)) do
    redis.call('HSET', sets, set, session)
    redis.call('SADD', unloaded, set)
  end
  -- What this session writes from now on has to override them.
  open_set()
  return 1
end

function steps.loaded()
  return redis.call('SREM', unloaded, unpack(ARGV, 5))
end

function steps.prune()
  for _, set in ipairs(held_by(session)) do
    if set ~= current and redis.call('SISMEMBER', unloaded, set) == 0 then
      remove_set(set)
    end
  end
  return 1
end

-- The arguments are sessions that were taken over earlier. Marks them as lost again, and removes their stale dialogues.
function steps.expel()
  for i = 5, #ARGV do
    local other = ARGV[i]
    redis.call('SET', prefix .. 'lost:' .. other, session, 'EX', LOST_SECONDS, 'NX')
    if forget_session(other) then
      for _, set in ipairs(held_by(other)) do
        remove_set(set)
        redis.call('SREM', unloaded, set)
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
return steps[step](ARGV[5], ARGV[6], ARGV[7], ARGV[8], ARGV[9], ARGV[10], ARGV[11])

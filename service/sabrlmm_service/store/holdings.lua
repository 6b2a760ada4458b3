-- What the store holds, who owns it, and when it goes. names.lua and ledger.lua follow this file, as
-- one script. Each command is atomic and safe to repeat, and all times are the store's.
--
-- An item is "market:ID", "model:ID", "book:ID", "history:ID", "job:ID", or "retired:ID": one of
-- those that is deleted, and that a job needs.
-- No key has an expiry of Redis's own. That would be a date, and a restored copy would lose all
-- that is older. Retention counts the store's age instead, which stands still while nothing runs.
--
-- clock          hash  the store's "age", and the time "at" which that was noted
-- retention      hash  how long each kind is kept, where a process was told so
-- holdings       hash  each item's record: its bytes, its owners, when it was last seen
-- used:KIND      zset  ids, by the store's age at their last use
-- pins:ITEM      set   the names whose moves point at it, and so keep it
-- spare          zset  items that a name has left behind, by their last use; they make way first
-- shares         hash  the bytes that each desk holds, less the spare ones

local prefix, command, args = KEYS[1], ARGV[1], cjson.decode(ARGV[2])
local clock = redis.call("TIME")
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local commands = {}

local KINDS = { "retired", "job", "book", "history", "model", "market" }
-- Bytes of keys and indexes that come with an item.
local OVERHEAD = 1024
local AT_ONCE = 1000

local function call(name, key, ...)
  return redis.call(name, prefix .. key, ...)
end

local function exists(key)
  return call("EXISTS", key) == 1
end

local function count(name, amount)
  return call("HINCRBY", "counters", name, amount)
end

local function counted(name)
  return tonumber(call("HGET", "counters", name) or 0)
end

-- Workers note the age several times in a lease, so a longer silence is an outage.
local function age()
  local noted = call("HMGET", "clock", "age", "at")
  local gap = now - (tonumber(noted[2]) or now)
  return (tonumber(noted[1]) or 0) + (gap > 0 and gap <= args.lease_ms and gap or 0)
end

local function lifetime(kind)
  return tonumber(call("HGET", "retention", kind) or args.lifetimes[kind] or 0)
end

-- Records

local function parts_of(item)
  return string.match(item, "^(%a+):(.*)")
end

local function size_of(item)
  if parts_of(item) ~= "job" then return OVERHEAD + call("STRLEN", item) end
  local bytes = OVERHEAD
  for _, field in ipairs(call("HKEYS", item)) do bytes = bytes + call("HSTRLEN", item, field) end
  return bytes
end

local function record_of(item)
  local stored = call("HGET", "holdings", item)
  return stored and cjson.decode(stored)
end

local function charge(record, sign)
  if record.spare then return count("spare", sign * record.bytes) end
  for desk in pairs(record.owners) do call("HINCRBY", "shares", desk, sign * record.bytes) end
end

-- An item that an earlier release stored gets its first record here.
local function amend(item, change)
  local record = record_of(item)
  if record then
    charge(record, -1)
  else
    record = { bytes = size_of(item), owners = {} }
  end
  record.seen = now
  if change then change(record) end
  charge(record, 1)
  call("HSET", "holdings", item, cjson.encode(record))
  if record.spare then call("ZADD", "spare", now, item) else call("ZREM", "spare", item) end
end

-- Starts an item's retention again. Returns whether it is there.
local function use(item, change)
  if not exists(item) then return false end
  local kind, id = parts_of(item)
  amend(item, change)
  call("ZADD", "used:" .. kind, age(), id)
  return true
end

-- Two desks may make the same market or model, and each then owns it.
local function own(item, desk)
  return use(item, function(record) record.owners[desk], record.spare = true, nil end)
end

-- Returns the bytes that it frees.
local function remove(item)
  local kind, id = parts_of(item)
  local record = record_of(item)
  if kind == "job" then
    local claim = "claim:" .. (call("HGET", item, "claim") or "")
    if call("GET", claim) == id then call("DEL", claim) end
    call("ZREM", "jobs", id)
    for desk in pairs(record and record.owners or {}) do call("ZREM", "jobs:" .. desk, id) end
  end
  if record then charge(record, -1) end
  call("HDEL", "holdings", item)
  call("ZREM", "used:" .. kind, id)
  call("ZREM", "spare", item)
  call("DEL", item)
  return record and record.bytes or 0
end

-- Retention

local needed

-- The items that a job reads: its models, its books, and the job that it starts from.
local function inputs_of(id)
  local fields = call("HMGET", "job:" .. id, "uses", "earlier", "needs")
  local items = { "model:" .. (fields[1] or ""), "model:" .. (fields[2] or "") }
  for item in string.gmatch(fields[3] or "", "%S+") do items[#items + 1] = item end
  return items
end

-- Whether an unfinished job needs it.
local function is_needed(item)
  local kind, id = parts_of(item)
  if kind == "market" then return false end
  if not needed then
    needed = {}
    for _, job in ipairs(call("SMEMBERS", "unfinished")) do
      for _, input in ipairs(inputs_of(job)) do needed[select(2, parts_of(input))] = true end
    end
  end
  return needed[id]
end

local function is_kept(item)
  return exists("pins:" .. item) or is_needed(item)
end

local function clear_out_expired()
  local present = age()
  call("HSET", "clock", "age", present, "at", now)
  for _, kind in ipairs(KINDS) do
    local oldest = present - lifetime(kind)
    for _, id in ipairs(call("ZRANGEBYSCORE", "used:" .. kind, "-inf", oldest, "LIMIT", 0, AT_ONCE)) do
      local item = kind .. ":" .. id
      if not (is_kept(item) and use(item)) then remove(item) end
    end
  end
end

-- Removes spare items until `bytes` are freed. Then it takes those that have outlived their
-- retention by the calendar, as a store that seldom runs hardly ages.
function commands.make_room()
  local freed = 0
  local function take(key, start, is_due)
    local passed = 0
    while freed < args.bytes do
      local member = call("ZRANGE", key, passed, passed)[1]
      if not member then return end
      local item = start .. member
      if is_kept(item) then
        passed = passed + 1
      elseif is_due(item) then
        freed = freed + remove(item)
      else
        return
      end
    end
  end
  take("spare", "", function() return true end)
  for _, kind in ipairs(KINDS) do
    take("used:" .. kind, kind .. ":", function(item)
      return record_of(item).seen + lifetime(kind) < now
    end)
  end
  return freed
end

function commands.lifetime()
  return lifetime(args.kind)
end

function commands.set_retention()
  for kind, stated in pairs(args.stated) do
    if args.may_shorten or stated > lifetime(kind) then call("HSET", "retention", kind, stated) end
  end
end

-- Markets, models and books

-- A use is noted only once a thousandth of the retention has gone, so that reads seldom write.
function commands.touch()
  local kind, id = parts_of(args.item)
  local used = call("ZSCORE", "used:" .. kind, id)
  -- A store that takes no writes still serves what it has.
  if not used or age() - used > lifetime(kind) / 1000 then pcall(use, args.item) end
  return exists(args.item)
end

function commands.own()
  return own(args.item, args.desk)
end

-- The first writer wins.
function commands.put()
  local is_new = call("SET", args.item, ARGV[3], "NX")
  own(args.item, args.desk)
  return is_new and 1 or 0
end

-- Takes in an item from an earlier release, or with its value from a backup.
function commands.adopt()
  local is_new = ARGV[3] and call("SET", args.item, ARGV[3], "NX")
  use(args.item, function(record)
    for desk in pairs(args.owners) do record.owners[desk] = true end
    if is_new then record.spare = args.spare or nil end
  end)
end

-- Names, and the deleting of what they might point at. This follows holdings.lua.
--
-- names          hash  each name's stored document: its kind, its owner, and its moves, newest first
--
-- A move has the `id` that it points at, `at`, `by` and the store's `age` then. It has the market's
-- date as `as_of`, and for a model the id of its `market`. A job's has the items that it
-- `needs` to be run again. The administrator's desk is "".

local DAY = 86400000

local function name_of(name)
  local stored = call("HGET", "names", name)
  local value = stored and cjson.decode(stored).value
  -- Earlier formats had no owner.
  if value then value.owner = value.owner or value.moves[1].by end
  return value, stored
end

local function items_of(value, moves)
  local items = {}
  for _, move in ipairs(moves) do
    items[value.kind .. ":" .. move.id] = true
    if move.market then items["market:" .. move.market] = true end
    for _, item in ipairs(move.needs or {}) do items[item] = true end
  end
  return items
end

local function pin(items, desk)
  for item in pairs(items) do
    call("SADD", "pins:" .. item, args.name)
    own(item, desk)
  end
end

-- What a desk's name has superseded is spare, unless another desk has made it too.
local function unpin(item, superseded_by)
  call("SREM", "pins:" .. item, args.name)
  if exists("pins:" .. item) then return end
  use(item, function(record)
    record.spare = superseded_by and true
    for desk in pairs(record.owners) do
      if superseded_by ~= "" and desk ~= superseded_by then record.spare = nil end
    end
  end)
end

-- The latest moves, and the last of each market date for as long as closes are kept.
local function worth_keeping(moves)
  local kept, dates, present, longest = {}, {}, age(), lifetime("close")
  for place, move in ipairs(moves) do
    local date = move.as_of or math.floor(move.at / DAY)
    move.age = move.age or present
    if place <= args.latest or (not dates[date] and present - move.age <= longest) then
      kept[#kept + 1] = move
    end
    dates[date] = true
  end
  return kept
end

local function write_name(value)
  local stored = cjson.encode({ format = args.format, value = value })
  call("HSET", "names", args.name, stored)
  count("name_moves", 1)
  return stored
end

local function may_change(value)
  return args.desk == "" or args.desk == value.owner
end

function commands.point()
  local value, stored = name_of(args.name)
  local move, is_new = args.move, not value
  value = value or { kind = args.kind, owner = args.desk, moves = {} }
  if not may_change(value) then return { "not yours", value.owner } end
  if value.kind ~= args.kind then return { "other kind" } end
  if not is_new and value.moves[1].id == move.id then return { "same", stored } end
  if not exists(value.kind .. ":" .. move.id) then return { "missing" } end
  if is_new and call("HLEN", "names") >= args.most then return { "full" } end

  local before = items_of(value, value.moves)
  move.at, move.by = now, args.desk
  table.insert(value.moves, 1, move)
  value.moves = worth_keeping(value.moves)
  pin(items_of(value, { move }), value.owner)
  local after = items_of(value, value.moves)
  for item in pairs(before) do
    if not after[item] then unpin(item, value.owner) end
  end
  return { is_new and "created" or "moved", write_name(value) }
end

function commands.delete_name()
  local value = name_of(args.name)
  if not value then return { "missing" } end
  if not may_change(value) then return { "not yours", value.owner } end
  call("HDEL", "names", args.name)
  for item in pairs(items_of(value, value.moves)) do unpin(item) end
  return { "deleted" }
end

-- Takes in a name from a backup or an earlier release, unless it is no longer as `expected`.
function commands.adopt_name()
  if (call("HGET", "names", args.name) or "") ~= args.expected then return 0 end
  local value = args.value
  for _, move in ipairs(value.moves) do move.age = age() end
  pin(items_of(value, value.moves), value.owner)
  write_name(value)
  return 1
end

local function names_now_on(item)
  local current = {}
  for _, name in ipairs(call("SMEMBERS", "pins:" .. item)) do
    local value = name_of(name)
    if items_of(value, { value.moves[1] })[item] then current[#current + 1] = name end
  end
  return current
end

-- A desk gives up its own claim, and the item goes with the last one. One that an unfinished job
-- needs is set aside for it, out of callers' sight.
function commands.delete()
  local item = args.item
  if not exists(item) then return { "missing" } end
  local owners = (record_of(item) or { owners = {} }).owners
  if args.desk ~= "" and not owners[args.desk] then return { "not yours" } end
  local current = names_now_on(item)
  if #current > 0 then return { "named", unpack(current) } end

  owners[args.desk] = nil
  if args.desk ~= "" and next(owners) then
    amend(item, function(record) record.owners = owners end)
    return { "given up" }
  end
  if is_needed(item) then
    local retired = "retired:" .. select(2, parts_of(item))
    call("RENAME", item, prefix .. retired)
    use(retired)
  end
  remove(item)
  return { "deleted" }
end

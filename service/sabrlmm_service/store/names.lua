-- Points a name at a market or a model, or with no id deletes the name. It is safe to repeat.
--
-- names          hash  each name's stored document: its kind, and its moves, newest first
-- pins:KIND:ID   set   the names that point at a document, which has no expiry while there are any

local prefix, args = KEYS[1], cjson.decode(ARGV[1])
local stored = redis.call("HGET", prefix .. "names", args.name)
local value = stored and cjson.decode(stored).value or { kind = args.kind, moves = {} }
local before = value.moves[1] and value.moves[1].id

local function document(id) return prefix .. value.kind .. ":" .. id end
local function pins(id) return prefix .. "pins:" .. value.kind .. ":" .. id end

if args.id then
  if value.kind ~= args.kind then return { "other kind" } end
  if before == args.id then return { "same", stored } end
  if redis.call("EXISTS", document(args.id)) == 0 then return { "missing" } end
  if not stored and redis.call("HLEN", prefix .. "names") >= args.most then return { "full" } end
  local clock = redis.call("TIME")
  local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
  table.insert(value.moves, 1, { id = args.id, at = now, by = args.by })
  value.moves[args.kept + 1] = nil
  stored = cjson.encode({ format = args.format, value = value })
  redis.call("HSET", prefix .. "names", args.name, stored)
  redis.call("SADD", pins(args.id), args.name)
  redis.call("PERSIST", document(args.id))
elseif redis.call("HDEL", prefix .. "names", args.name) == 0 then
  return { "missing" }
end

if before then
  redis.call("SREM", pins(before), args.name)
  if redis.call("EXISTS", pins(before)) == 0 then
    redis.call("PEXPIRE", document(before), args.lifetimes[value.kind])
  end
end
return { before and "moved" or "created", stored }

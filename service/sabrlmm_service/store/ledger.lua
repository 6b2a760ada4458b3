-- The ledger of jobs. Each command is atomic and safe to repeat, and all times are the store's.
--
-- job:ID         hash    the job: its state, its request, and its outcome
-- open:ID        set     its tasks that were issued and are not complete
-- parts:ID       hash    outputs by task; those of checked chunks give way to their sum, "merged"
-- claim:NAME     string  the job that answers an idempotency key, or that fits a model
-- jobs           zset    every job, by order of arrival
-- jobs:OWNER     zset    the same, of one named key
-- unfinished     set     the jobs that are queued or running
-- turns:LINE     list    the unfinished jobs of a line, which is one owner's in one lane
-- busy:LINE      set     "ID/TASK" of that line's open tasks
-- lines          set     the lines that have jobs
-- expiries       zset    "ID" or "ID/OWNER" of ended jobs, by when they expire
-- tasks          zset    "ID/TASK" of every open task, by when it is next doubted
-- leases         hash    "ID/TASK" to the token of the delivery that is running it
-- workers        zset    workers, by when they count as dead
-- counters       hash    totals for /metrics; each owner's unfinished jobs; the bytes reserved
--
-- A large value comes in pieces. They are kept in the fields NAME, NAME.1, NAME.2 and so on, with
-- their total size in NAME.bytes.

local prefix, command, args = KEYS[1], ARGV[1], cjson.decode(ARGV[2])
local clock = redis.call("TIME")
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function call(name, key, ...)
  return redis.call(name, prefix .. key, ...)
end

local job = args.id and "job:" .. args.id
local task = args.task and args.id .. "/" .. args.task

local function get(field)
  return call("HGET", job, field)
end

local function set(...)
  call("HSET", job, ...)
  call("HINCRBY", job, "revision", 1)
end

local function count(name, amount)
  return call("HINCRBY", "counters", name, amount)
end

local function counted(name)
  return tonumber(call("HGET", "counters", name) or 0)
end

local function is_unfinished()
  return call("SISMEMBER", "unfinished", args.id) == 1
end

local function live_workers()
  return call("ZCOUNT", "workers", now, "+inf")
end

-- Whether a model is there. One that a name points at has no expiry to renew.
local function renew(model)
  local left = call("PTTL", "model:" .. model)
  if left > 0 then call("PEXPIRE", "model:" .. model, args.model_ms) end
  return left ~= -2
end

-- Values in pieces

local function forget(key, field)
  call("HDEL", key, field, field .. ".bytes")
  local piece = 1
  while call("HDEL", key, field .. "." .. piece) == 1 do piece = piece + 1 end
end

-- Keeps the command's first value, or its second.
local function keep(key, field, which)
  local first, bytes = which == 2 and 3 + args.pieces[1] or 3, 0
  forget(key, field)
  for piece = 0, args.pieces[which] - 1 do
    call("HSET", key, piece == 0 and field or field .. "." .. piece, ARGV[first + piece])
    bytes = bytes + #ARGV[first + piece]
  end
  if args.pieces[which] > 1 then call("HSET", key, field .. ".bytes", bytes) end
end

-- Turns

local function line_of(id)
  local fields = call("HMGET", "job:" .. id, "lane", "owner")
  return fields[1] .. ":" .. (fields[2] or "")
end

-- Whether a job may open its next task. It keeps one open for each worker, and runs no further
-- ahead of its last checkpoint than the room that was reserved for its chunks.
local function is_ready(id, workers)
  local fields = call("HMGET", "job:" .. id,
    "issued", "prefix", "preparations", "tasks", "checked", "window")
  for k = 1, 6 do fields[k] = tonumber(fields[k]) or 0 end
  local issued, recorded, preparations, tasks, checked, window = unpack(fields)
  local last = math.min(tasks, preparations + checked + window)
  return issued < (recorded < preparations and preparations or last)
    and call("SCARD", "open:" .. id) < workers
end

-- Opens tasks for a line's jobs in turn, and adds them to `opened`. Every line has as many open,
-- however many jobs it has, so owners take turns at the workers too.
local function take_turns(line, opened)
  local workers, turns = math.max(1, live_workers()), "turns:" .. line
  local room, passed = 2 * workers - call("SCARD", "busy:" .. line), 0
  while room > 0 and passed < call("LLEN", turns) do
    local id = call("LMOVE", turns, prefix .. turns, "LEFT", "RIGHT")
    passed = passed + 1
    if is_ready(id, workers) then
      local name = call("HINCRBY", "job:" .. id, "issued", 1) - 1
      call("SADD", "open:" .. id, name)
      call("SADD", "busy:" .. line, id .. "/" .. name)
      call("ZADD", "tasks", now + args.lease_ms, id .. "/" .. name)
      opened[#opened + 1] = { id .. "/" .. name, call("HGET", "job:" .. id, "lane") }
      room, passed = room - 1, 0
    end
  end
  return opened
end

local function begin_turns()
  local line = line_of(args.id)
  set("format", args.format, "version", args.version, "makes", args.makes, "tasks", args.tasks,
    "preparations", args.preparations, "window", args.window, "megabytes", args.megabytes,
    "progress", get("head_start") or 0, "issued", 0, "prefix", 0, "checked", 0)
  call("LREM", "turns:" .. line, 0, args.id)
  call("RPUSH", "turns:" .. line, args.id)
  call("SADD", "lines", line)
  return take_turns(line, {})
end

local function close(name)
  if call("SREM", "open:" .. args.id, name) == 0 then return end
  call("ZREM", "tasks", args.id .. "/" .. name)
  call("HDEL", "leases", args.id .. "/" .. name)
  call("HDEL", job, "attempts:" .. name)
  call("SREM", "busy:" .. line_of(args.id), args.id .. "/" .. name)
end

local function drop_work()
  call("DEL", "parts:" .. args.id)
  call("HDEL", job, "recorded", "finished_trades")
  for _, name in ipairs(call("SMEMBERS", "open:" .. args.id)) do close(name) end
end

-- Counts a job in, or with a sign of -1 out.
local function count_job(sign)
  local owner = get("owner") or ""
  count("unfinished:" .. get("lane"), sign)
  if tonumber(get("reserved") or 0) > 0 then count("reserved", sign * get("reserved")) end
  if owner ~= "" then
    count("owned", sign)
    count("owned:" .. owner, sign)
  end
end

local function count_paths()
  local more = args.paths - tonumber(get("paths") or 0)
  if more > 0 then
    call("HSET", job, "paths", args.paths)
    count("paths", more)
  end
end

local function expiry_name()
  local owner = get("owner") or ""
  return owner == "" and args.id or args.id .. "/" .. owner
end

local function unlist(name)
  local id, owner = string.match(name, "^([^/]+)/?(.*)")
  call("ZREM", "expiries", name)
  call("ZREM", "jobs", id)
  call("ZREM", "jobs:" .. owner, id)
end

local commands = { live_workers = live_workers }

function commands.create()
  local holder = args.claim ~= "" and call("GET", "claim:" .. args.claim)
  if holder or call("EXISTS", job) == 1 then return { "claimed", holder or args.id } end
  if args.makes ~= "" and call("EXISTS", "model:" .. args.makes) == 1 then return { "made" } end
  local own = counted("owned:" .. args.owner)
  if args.owner == "" then own = call("SCARD", "unfinished") - counted("owned") end
  if own >= args.most then return { "full" } end
  if counted("reserved") + args.reserved > args.free then return { "no room" } end
  if args.uses ~= "" and not renew(args.uses) then return { "no model" } end
  if args.earlier ~= "" and not renew(args.earlier) then return { "no earlier model" } end
  set("kind", args.kind, "lane", args.lane, "owner", args.owner, "reserved", args.reserved,
    "uses", args.uses, "earlier", args.earlier, "claim", args.claim, "fingerprint", args.fingerprint,
    "request_id", args.request_id, "status", "queued", "created", now)
  keep(job, "request", 1)
  if args.claim ~= "" then call("SET", "claim:" .. args.claim, args.id) end
  local number = count("accepted", 1)
  call("ZADD", "jobs", number, args.id)
  if args.owner ~= "" then call("ZADD", "jobs:" .. args.owner, number, args.id) end
  call("SADD", "unfinished", args.id)
  count_job(1)
  return { "created", begin_turns() }
end

-- A job that an earlier release accepted begins again, cut up as this one would cut it.
function commands.restart()
  if not is_unfinished() or get("version") == args.version then return {} end
  drop_work()
  forget(job, "partial_result")
  return begin_turns()
end

-- A job that solves is one task at first. With its answer it begins again, as any other would.
function commands.solved()
  if not is_unfinished() or get("solved") then return {} end
  drop_work()
  set("solved", args.solved, "head_start", args.head_start)
  return begin_turns()
end

function commands.begin()
  local deadline, holder = call("ZSCORE", "tasks", task), call("HGET", "leases", task)
  if holder == args.token then return "run" end
  if not deadline or (holder and tonumber(deadline) > now) then return "skip" end
  local attempts = tonumber(get("attempts:" .. args.task) or 0)
  if attempts >= args.most then return "exhausted" end
  if attempts >= args.suspect and not args.alone then return "suspect" end
  call("HINCRBY", job, "attempts:" .. args.task, 1)
  call("HSET", "leases", task, args.token)
  call("ZADD", "tasks", now + args.lease_ms, task)
  if attempts > 0 then count("retries", 1) end
  if get("kind") == "calibration" then count("calibrations", 1) end
  if get("status") == "queued" then set("status", "running", "started", now) end
  return "run"
end

function commands.release()
  if call("HGET", "leases", task) == args.token then
    call("HDEL", "leases", task)
    call("HINCRBY", job, "attempts:" .. args.task, -1)
  end
end

-- A value's pieces, as they stand at one moment.
function commands.fetch()
  local pieces, piece = {}, call("HGET", args.key, args.field)
  while piece do
    pieces[#pieces + 1] = piece
    piece = call("HGET", args.key, args.field .. "." .. #pieces)
  end
  return pieces
end

function commands.record()
  if not is_unfinished() then return nil end
  local length, parts = tonumber(get("prefix")), "parts:" .. args.id
  if tonumber(args.task) >= length and call("HEXISTS", parts, args.task) == 0 then
    keep(parts, args.task, 1)
    count("chunks", 1)
    while call("HEXISTS", parts, length) == 1 do length = length + 1 end
    local share = call("HINCRBY", job, "recorded", 1) / tonumber(get("tasks"))
    share = share + (1 - share) * tonumber(get("head_start") or 0)
    set("prefix", length, "progress", string.format("%.4f", math.min(share, 0.99)))
  end
  return { get("checked"), length - get("preparations") }
end

function commands.report()
  if not is_unfinished() then return 0 end
  if args.progress > tonumber(get("progress")) then set("progress", args.progress) end
  return 1
end

function commands.publish()
  if is_unfinished() and args.checked > tonumber(get("checked")) then
    for chunk = get("checked"), args.checked - 1 do
      forget("parts:" .. args.id, get("preparations") + chunk)
    end
    keep(job, "partial_result", 1)
    keep("parts:" .. args.id, "merged", 2)
    set("checked", args.checked, "finished_trades", args.done)
    count_paths()
  end
end

function commands.complete()
  close(args.task)
  return is_unfinished() and take_turns(line_of(args.id), {}) or {}
end

-- Returns nil if the job had ended, and otherwise the other jobs' tasks that its end lets in.
function commands.finish()
  if not is_unfinished() then return nil end
  local line = line_of(args.id)
  drop_work()
  -- A simulation's request stays on show, unless it is large.
  if get("kind") == "simulation" and get("request") and not get("request.bytes") then
    call("HSET", job, "asked", get("request"))
  end
  forget(job, "request")
  set("status", args.status, "finished", now)
  if args.status == "succeeded" then
    forget(job, "partial_result")
    keep(job, "result", 1)
    set("progress", 1)
  elseif args.status == "failed" then
    keep(job, "error", 1)
  end
  count_paths()
  count(args.status, 1)
  count_job(-1)
  call("SREM", "unfinished", args.id)
  call("LREM", "turns:" .. line, 0, args.id)
  if call("EXISTS", "turns:" .. line) == 0 then call("SREM", "lines", line) end
  call("PEXPIRE", job, args.job_ms)
  call("ZADD", "expiries", now + args.job_ms, expiry_name())
  renew(get("uses"))
  renew(get("earlier") or "")
  -- An idempotency key lasts as long as its job. A model that was not made may be asked for again.
  call("PEXPIRE", "claim:" .. get("claim"), get("makes") == "" and args.job_ms or 0)
  return take_turns(line, {})
end

function commands.purge()
  if is_unfinished() or call("EXISTS", job) == 0 then return end
  local claim = "claim:" .. get("claim")
  if call("GET", claim) == args.id then call("DEL", claim) end
  unlist(expiry_name())
  call("DEL", job)
end

function commands.heartbeat()
  call("ZADD", "workers", now + args.lease_ms, args.worker)
  for token, name in pairs(args.running) do
    if call("HGET", "leases", name) == token then call("ZADD", "tasks", now + args.lease_ms, name) end
  end
end

-- Clears out what has expired. Returns the tasks that nobody has vouched for within a lease, and
-- then those that new workers make room for.
function commands.sweep()
  call("ZREMRANGEBYSCORE", "workers", 0, now)
  for _, name in ipairs(call("ZRANGEBYSCORE", "expiries", 0, now, "LIMIT", 0, 1000)) do
    unlist(name)
  end
  local doubted, opened = {}, {}
  for _, name in ipairs(call("ZRANGEBYSCORE", "tasks", 0, now)) do
    call("HDEL", "leases", name)
    local lane = call("HGET", "job:" .. string.match(name, "^[^/]+"), "lane")
    if lane then
      call("ZADD", "tasks", now + args.lease_ms, name)
      doubted[#doubted + 1] = { name, lane }
    else -- the store has evicted the job, and its task must not take up its line's room
      call("ZREM", "tasks", name)
      for _, line in ipairs(call("SMEMBERS", "lines")) do call("SREM", "busy:" .. line, name) end
    end
  end
  for _, line in ipairs(call("SMEMBERS", "lines")) do take_turns(line, opened) end
  return { doubted, opened }
end

-- A model that an unfinished job needs is set aside for it, out of callers' sight. One that
-- has names stays, and those are returned.
function commands.delete_model()
  if call("EXISTS", "model:" .. args.model) == 0 then return 0 end
  local names = call("SMEMBERS", "pins:model:" .. args.model)
  if #names > 0 then return names end
  for _, id in ipairs(call("SMEMBERS", "unfinished")) do
    local held = call("HMGET", "job:" .. id, "uses", "earlier")
    if held[1] == args.model or held[2] == args.model then
      call("RENAME", "model:" .. args.model, prefix .. "retired:" .. args.model)
      return call("PEXPIRE", "retired:" .. args.model, args.job_ms)
    end
  end
  return call("DEL", "model:" .. args.model)
end

-- See EVEN_IF_FULL in connection.py.
if args.writes then call("DEL", "nothing") end
return commands[command]()

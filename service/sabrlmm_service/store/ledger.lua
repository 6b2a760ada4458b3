-- The ledger of jobs. Each command is atomic and safe to repeat, and all times are the store's.
--
-- job:ID         hash    the job: its state, its request until it ends, and its outcome
-- open:ID        set     its tasks that were issued and are not complete
-- parts:ID       hash    outputs by task; those of checked chunks give way to their sum, "merged"
-- claim:NAME     string  the job that answers an idempotency key, or that fits a model
-- jobs           zset    every job, by order of arrival
-- unfinished     set     the jobs that are queued or running
-- expiries       zset    ended jobs, by when they expire
-- tasks          zset    "ID/TASK" of every open task, by when it is next doubted
-- leases         hash    "ID/TASK" to the token of the delivery that is running it
-- workers        zset    workers, by when they count as dead
-- counters       hash    totals for /metrics

local prefix, command, args, payload = KEYS[1], ARGV[1], cjson.decode(ARGV[2]), ARGV[3]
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
  call("HINCRBY", "counters", name, amount)
end

local function is_unfinished()
  return call("SISMEMBER", "unfinished", args.id) == 1
end

local function live_workers()
  return call("ZCOUNT", "workers", now, "+inf")
end

local function open(name)
  call("SADD", "open:" .. args.id, name)
  call("ZADD", "tasks", now + args.lease_ms, args.id .. "/" .. name)
  return name
end

-- A job has one task open for each worker, so jobs take turns and a cancelled one leaves little.
local function open_tasks()
  local names, first = {}, tonumber(get("issued"))
  local room = math.max(1, live_workers()) - call("SCARD", "open:" .. args.id)
  local ready = tonumber(get("preparations"))
  if tonumber(get("prefix")) >= ready then ready = tonumber(get("tasks")) end
  for index = first, math.min(first + room, ready) - 1 do
    names[#names + 1] = open(tostring(index))
  end
  call("HINCRBY", job, "issued", #names)
  return names
end

local function close(name)
  call("ZREM", "tasks", args.id .. "/" .. name)
  call("HDEL", "leases", args.id .. "/" .. name)
  return call("SREM", "open:" .. args.id, name) == 1
end

local function count_paths()
  local more = args.paths - tonumber(get("paths") or 0)
  if more > 0 then
    call("HSET", job, "paths", args.paths)
    count("paths", more)
  end
end

local commands = { live_workers = live_workers }

function commands.create()
  local holder = args.claim ~= "" and call("GET", "claim:" .. args.claim)
  if holder then return { "claimed", holder } end
  if args.makes ~= "" and call("EXISTS", "model:" .. args.makes) == 1 then return { "made" } end
  if call("SCARD", "unfinished") >= args.most then return { "full" } end
  if args.uses ~= "" and call("PEXPIRE", "model:" .. args.uses, args.model_ms) == 0 then
    return { "no model" }
  end
  set("format", args.format, "version", args.version, "kind", args.kind, "lane", args.lane,
    "uses", args.uses, "makes", args.makes, "claim", args.claim, "request", payload,
    "fingerprint", args.fingerprint, "request_id", args.request_id, "tasks", args.tasks,
    "preparations", args.preparations,
    "status", "queued", "created", now, "progress", 0, "issued", 0, "prefix", 0, "checked", 0)
  if args.claim ~= "" then call("SET", "claim:" .. args.claim, args.id) end
  call("ZADD", "jobs", call("HINCRBY", "counters", "accepted", 1), args.id)
  call("SADD", "unfinished", args.id)
  count("unfinished:" .. args.lane, 1)
  return { "created", open_tasks() }
end

-- A job that an earlier release accepted begins again, cut up as this one would cut it.
function commands.restart()
  if not is_unfinished() or get("version") == args.version then return {} end
  call("DEL", "parts:" .. args.id)
  for _, name in ipairs(call("SMEMBERS", "open:" .. args.id)) do
    close(name)
    call("HDEL", job, "attempts:" .. name)
  end
  call("HDEL", job, "partial_result", "recorded", "finished_trades")
  set("format", args.format, "version", args.version, "makes", args.makes, "tasks", args.tasks,
    "preparations", args.preparations, "progress", 0, "issued", 0, "prefix", 0, "checked", 0)
  return open_tasks()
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

function commands.record()
  if not is_unfinished() then return nil end
  local length = tonumber(get("prefix"))
  if tonumber(args.task) >= length and call("HSETNX", "parts:" .. args.id, args.task, payload) == 1 then
    count("chunks", 1)
    while call("HEXISTS", "parts:" .. args.id, length) == 1 do length = length + 1 end
    local share = call("HINCRBY", job, "recorded", 1) / tonumber(get("tasks"))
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
      call("HDEL", "parts:" .. args.id, get("preparations") + chunk)
    end
    call("HSET", "parts:" .. args.id, "merged", ARGV[4])
    set("checked", args.checked, "partial_result", payload, "finished_trades", args.done)
    count_paths()
  end
end

function commands.complete()
  call("HDEL", job, "attempts:" .. args.task)
  return close(args.task) and open_tasks() or {}
end

function commands.finish()
  if not is_unfinished() then return 0 end
  -- Deleting first lets the rest through even on a server at its memory limit.
  call("DEL", "parts:" .. args.id)
  call("HDEL", job, "request")
  for _, name in ipairs(call("SMEMBERS", "open:" .. args.id)) do close(name) end
  set("status", args.status, "finished", now)
  if args.status == "succeeded" then
    set("result", payload, "progress", 1)
    call("HDEL", job, "partial_result")
  elseif args.status == "failed" then
    set("error", payload)
  end
  count_paths()
  count(args.status, 1)
  count("unfinished:" .. get("lane"), -1)
  call("SREM", "unfinished", args.id)
  call("PEXPIRE", job, args.job_ms)
  call("ZADD", "expiries", now + args.job_ms, args.id)
  call("PEXPIRE", "model:" .. get("uses"), args.model_ms)
  -- An idempotency key lasts as long as its job. A model that was not made may be asked for again.
  call("PEXPIRE", "claim:" .. get("claim"), get("makes") == "" and args.job_ms or 0)
  return 1
end

function commands.heartbeat()
  call("ZADD", "workers", now + args.lease_ms, args.worker)
  for token, name in pairs(args.running) do
    if call("HGET", "leases", name) == token then call("ZADD", "tasks", now + args.lease_ms, name) end
  end
end

-- Returns the tasks that nobody has vouched for within a lease, and clears out what has expired.
function commands.sweep()
  call("ZREMRANGEBYSCORE", "workers", 0, now)
  for _, id in ipairs(call("ZRANGEBYSCORE", "expiries", 0, now, "LIMIT", 0, 1000)) do
    call("ZREM", "expiries", id)
    call("ZREM", "jobs", id)
  end
  local doubted = {}
  for _, name in ipairs(call("ZRANGEBYSCORE", "tasks", 0, now)) do
    call("HDEL", "leases", name)
    local lane = call("HGET", "job:" .. string.match(name, "^[^/]+"), "lane")
    if lane then
      call("ZADD", "tasks", now + args.lease_ms, name)
      doubted[#doubted + 1] = { name, lane }
    else
      call("ZREM", "tasks", name)
    end
  end
  return doubted
end

-- A model that an unfinished job needs is set aside for it, out of callers' sight.
function commands.delete_model()
  if call("EXISTS", "model:" .. args.model) == 0 then return 0 end
  for _, id in ipairs(call("SMEMBERS", "unfinished")) do
    if call("HGET", "job:" .. id, "uses") == args.model then
      call("RENAME", "model:" .. args.model, prefix .. "retired:" .. args.model)
      return call("PEXPIRE", "retired:" .. args.model, args.job_ms)
    end
  end
  return call("DEL", "model:" .. args.model)
end

return commands[command]()

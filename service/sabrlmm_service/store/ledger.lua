-- The ledger of jobs. This follows holdings.lua and names.lua, and ends the script.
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
-- tasks          zset    "ID/TASK" of every open task, by when it is next doubted
-- leases         hash    "ID/TASK" to the token of the delivery that is running it
-- workers:LANE   zset    worker processes, by when they count as dead
-- counters       hash    totals for /metrics; each owner's unfinished jobs; the bytes reserved
--
-- A job goes in rounds, and its tasks are numbered on from one to the next. So whatever is handed in
-- late, for a round or a build that is past, has a number below the job's "first" and is ignored.
--
-- A large value comes in pieces. They are kept in the fields NAME, NAME.1, NAME.2 and so on, with
-- their total size in NAME.bytes.

local job = args.id and "job:" .. args.id
local task = args.task and args.id .. "/" .. args.task

local function get(field)
  return call("HGET", job, field)
end

local function set(...)
  call("HSET", job, ...)
  call("HINCRBY", job, "revision", 1)
end

local function is_unfinished()
  return call("SISMEMBER", "unfinished", args.id) == 1
end

local function live_workers(lane)
  return call("ZCOUNT", "workers:" .. lane, now, "+inf")
end

local function is_current()
  return is_unfinished() and tonumber(args.task) >= tonumber(get("first"))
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

-- Whether a job may open its next task. It keeps one open for each worker, finishes each stage of
-- preparations before the next, and runs no further ahead of its last checkpoint
-- than the room that was reserved for its chunks.
local function is_ready(id, workers)
  local fields = call("HMGET", "job:" .. id,
    "first", "issued", "prefix", "preparations", "tasks", "checked", "window", "stage_ends")
  for k = 1, 7 do fields[k] = tonumber(fields[k]) or 0 end
  local first, issued, recorded, preparations, tasks, checked, window = unpack(fields)
  local last = math.min(tasks, preparations + checked + window)
  for _, stage_end in ipairs(cjson.decode(fields[8] or "[]")) do
    if recorded - first < stage_end then last = math.min(last, stage_end) end
  end
  return issued - first < last and call("SCARD", "open:" .. id) < workers
end

-- Opens tasks for a line's jobs in turn, and adds them to `opened`. Every line has as many open,
-- however many jobs it has, so owners take turns at the workers too.
local function take_turns(line, opened)
  local workers, turns = math.max(1, live_workers(string.match(line, "^%a+"))), "turns:" .. line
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
  local line, first = line_of(args.id), get("issued") or 0
  set("format", args.format, "version", args.version, "tasks", args.tasks, "window", args.window,
    "preparations", args.preparations, "stage_ends", args.stage_ends, "span", args.span,
    "progress", cjson.decode(args.span)[1],
    "first", first, "issued", first, "prefix", first, "checked", 0)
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
  call("HDEL", job, "recorded", "finished_parts")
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

-- While a job runs, its desk is charged for the room that it has reserved too.
local function charge_job(record)
  record.owners[get("owner") or ""] = true
  record.bytes = size_of(job) + (is_unfinished() and tonumber(get("reserved") or 0) or 0)
end

local function has_ended()
  return get("status") ~= "queued" and get("status") ~= "running"
end

local function list_job()
  local number, owner = count("accepted", 1), get("owner") or ""
  call("ZADD", "jobs", number, args.id)
  if owner ~= "" then call("ZADD", "jobs:" .. owner, number, args.id) end
  if (get("claim") or "") ~= "" and (not has_ended() or get("makes") == "") then
    call("SET", "claim:" .. get("claim"), args.id, "NX")
  end
end

local function admit()
  call("SADD", "unfinished", args.id)
  count_job(1)
  amend(job, charge_job)
  return begin_turns()
end

-- A worker is a process for each lane.
function commands.live_workers()
  return math.min(live_workers("calibration"), live_workers("short"), live_workers("long"))
end

function commands.create()
  local holder = args.claim ~= "" and call("GET", "claim:" .. args.claim)
  if holder or call("EXISTS", job) == 1 then return { "claimed", holder or args.id } end
  if args.makes ~= "" and own("model:" .. args.makes, args.owner) then return { "made" } end
  local open = counted("owned:" .. args.owner)
  if args.owner == "" then open = call("SCARD", "unfinished") - counted("owned") end
  if open >= args.most then return { "full" } end
  if counted("reserved") + args.reserved > args.free then return { "no room" } end
  if args.uses ~= "" and not use("model:" .. args.uses) then return { "no model" } end
  if args.earlier ~= "" and not use("model:" .. args.earlier) then return { "no earlier model" } end
  for item in string.gmatch(args.needs, "%S+") do
    if not use(item) then return { "no input", item } end
  end
  set("needs", args.needs, "book", args.book, "since", args.since, "label", args.label,
    "kind", args.kind, "lane", args.lane, "owner", args.owner, "reserved", args.reserved,
    "uses", args.uses, "earlier", args.earlier, "claim", args.claim, "fingerprint", args.fingerprint,
    "makes", args.makes, "megabytes", args.megabytes, "request_id", args.request_id, "status", "queued", "created", now)
  keep(job, "request", 1)
  list_job()
  return { "created", admit() }
end

-- Takes in a job that an earlier release stored, or that a backup has just written.
function commands.adopt_job()
  if not exists(job) or record_of(job) then return end
  if not call("ZSCORE", "jobs", args.id) then list_job() end
  if is_unfinished() then return amend(job, charge_job) end
  if has_ended() then return use(job, charge_job) end
  admit()
end

-- A job that other code accepted begins again, cut up as this code would cut it. If it has been
-- here before, two builds are taking it from each other, and nothing is returned.
function commands.restart()
  if not is_unfinished() or get("version") == args.version then return {} end
  if get("left:" .. args.version) then return nil end
  set("left:" .. get("version"), 1)
  drop_work()
  forget(job, "partial_result")
  forget(job, "answers")
  return begin_turns()
end

function commands.next_round()
  if not is_current() then return {} end
  drop_work()
  keep(job, "answers", 1)
  return begin_turns()
end

function commands.begin()
  local deadline, holder = call("ZSCORE", "tasks", task), call("HGET", "leases", task)
  if holder == args.token then return "run" end
  if not deadline or (holder and tonumber(deadline) > now) then return "skip" end
  local attempts = tonumber(get("attempts:" .. args.task) or 0)
  if attempts >= args.most then return "exhausted" end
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
  if not is_current() then return nil end
  local length, parts = tonumber(get("prefix")), "parts:" .. args.id
  if tonumber(args.task) >= length and call("HEXISTS", parts, args.task) == 0 then
    keep(parts, args.task, 1)
    count("chunks", 1)
    while call("HEXISTS", parts, length) == 1 do length = length + 1 end
    local share = call("HINCRBY", job, "recorded", 1) / tonumber(get("tasks"))
    local span = cjson.decode(get("span"))
    share = span[1] + share * (span[2] - span[1])
    set("prefix", length, "progress", string.format("%.4f", math.min(share, 0.99)))
  end
  return { get("checked"), length - get("first") - get("preparations") }
end

function commands.report()
  if not is_unfinished() then return 0 end
  if args.progress > tonumber(get("progress")) then set("progress", args.progress) end
  return 1
end

function commands.publish()
  if is_current() and args.checked > tonumber(get("checked")) then
    for chunk = get("checked"), args.checked - 1 do
      forget("parts:" .. args.id, get("first") + get("preparations") + chunk)
    end
    keep(job, "partial_result", 1)
    keep("parts:" .. args.id, "merged", 2)
    set("checked", args.checked, "finished_parts", args.done)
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
  -- A simulation's request is kept, so that it can be seen, and a later job can start from it.
  for _, field in ipairs(get("kind") == "simulation" and call("HKEYS", job) or {}) do
    local piece = field == "request" and "" or string.match(field, "^request(%..*)")
    if piece then call("HSET", job, "asked" .. piece, get(field)) end
  end
  forget(job, "request")
  forget(job, "answers")
  set("status", args.status, "finished", now)
  if args.status == "succeeded" then
    forget(job, "partial_result")
    keep(job, "result", 1)
    keep(job, "marks", 2)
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
  use(job, charge_job)
  for _, item in ipairs(inputs_of(args.id)) do use(item) end
  -- An idempotency key lasts as long as its job. A model that was not made may be asked for again.
  if get("makes") ~= "" then call("DEL", "claim:" .. get("claim")) end
  return take_turns(line, {})
end

function commands.purge()
  local current = names_now_on(job)
  if #current > 0 then return { "named", unpack(current) } end
  if is_needed(job) then return { "needed" } end
  if not is_unfinished() then remove(job) end
  return { "purged" }
end

function commands.heartbeat()
  call("ZADD", "workers:" .. args.lane, now + args.lease_ms, args.worker)
  for token, name in pairs(args.running) do
    if call("HGET", "leases", name) == token then call("ZADD", "tasks", now + args.lease_ms, name) end
  end
end

-- Clears out what has expired. Of one lane, it returns the tasks whose workers are lost; and then
-- those that have waited a whole lease, as their messages may be lost, or that new workers let in.
function commands.sweep()
  call("ZREMRANGEBYSCORE", "workers:" .. args.lane, 0, now)
  clear_out_expired()
  local lost, others = {}, {}
  for _, name in ipairs(call("ZRANGEBYSCORE", "tasks", 0, now)) do
    local lane = call("HGET", "job:" .. string.match(name, "^[^/]+"), "lane")
    if lane == args.lane then
      call("ZADD", "tasks", now + args.lease_ms, name)
      table.insert(call("HDEL", "leases", name) == 1 and lost or others, { name, lane })
    elseif not lane then -- the store has evicted the job, and its task must not take up room
      call("ZREM", "tasks", name)
      call("HDEL", "leases", name)
      for _, line in ipairs(call("SMEMBERS", "lines")) do call("SREM", "busy:" .. line, name) end
    end
  end
  for _, line in ipairs(call("SMEMBERS", "lines")) do
    if string.match(line, "^%a+") == args.lane then take_turns(line, others) end
  end
  return { lost, others }
end

if args.writes then
  -- A server at its memory limit lets a script go on once it has tried to delete something. Accepted
  -- jobs have their room reserved, so they may.
  call("DEL", "nothing")
  -- The store may have been replaced by an empty one since this process told it.
  for kind, stated in pairs(args.stated) do call("HSETNX", "retention", kind, stated) end
end
return commands[command]()

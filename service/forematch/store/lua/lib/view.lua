-- What a call knows of the caller's view, and what it sends back to bring that up to date.
local session = require('session')
local writes = require('writes')

local view = {}

-- As in log.py: the position, the plan's number and time, the clock, the stamp, and the config's revision.
local CURSOR = '<ddddc8d'
local BYTES_A_PAGE = 1000000
local ENTRIES_A_PAGE = 1000
local ENTRIES_A_READ = 10 -- Redis cannot limit a read by bytes, so it must be of few entries.

view.usable = false -- Whether the view can go on from this call's page, with its own prices.
view.behind = false -- Whether it lacks a change that could alter its ranking.

local page = false -- The log's next entries, or false if the view cannot go on from its cursor.
local page_bytes = 0
local price_field = false -- Unless the view has the plan in force.

-- Returns whether the page had room. It always has for a first entry, and never again once it has had none.
local function add_to_page(entry)
  page_bytes = page_bytes + #entry
  if #page > 0 and (page_bytes > BYTES_A_PAGE or #page >= ENTRIES_A_PAGE) then
    return false
  end
  page[#page + 1] = entry
  return true
end

local function fill_page(position)
  local from = writes.integer(position + 1)
  repeat
    local found = redis.call('XRANGE', KEY.LOG, from, '+', 'COUNT', ENTRIES_A_READ)
    for index = 1, #found do
      local id, fields = unpack(found[index])
      if not add_to_page(fields[2]) then
        return
      end
      from = '(' .. id
    end
  until #found < ENTRIES_A_READ
end

-- Returns whether a view with this cursor has the plan in force, and whether it is behind.
function view.compare(cursor)
  local ledger = session.ledger
  local position, plan, planned_at, clock = struct.unpack(CURSOR, cursor)
  local has_the_plan = plan == ledger.plan and planned_at == ledger.planned_at
  local clock_has_moved = session.config.manual and clock ~= ledger.clock
  return has_the_plan, position < ledger.changed_at or clock_has_moved
end

-- `cursor` is empty if the caller has no view.
function view.read(cursor)
  if cursor == '' then
    return
  end
  local position, _, _, _, stamp, revision = struct.unpack(CURSOR, cursor)
  page = revision == session.ledger.revision and {}
  if page and stamp ~= session.stamp then
    fill_page(position)
    local joins_on = page[1] and string.sub(page[1], 1, BYTES.STAMP) == stamp
    if not joins_on then
      page = false
    end
  end

  local has_the_plan, is_behind = view.compare(cursor)
  if not has_the_plan then
    price_field = redis.call('HGET', KEY.PLAN, 'field')
  end
  view.usable = page and not price_field
  view.behind = is_behind
end

-- The fields of `News` in log.py. `written` lists the entries that this call has added to the log.
function view.news(packed_ledger, written)
  if page then
    for index = 1, #written do
      add_to_page(written[index])
    end
  end
  local standing = struct.pack('<dd', session.clock(), session.speed())
  return { packed_ledger, standing, session.stamp, view.behind and 1 or 0, page, price_field }
end

return view

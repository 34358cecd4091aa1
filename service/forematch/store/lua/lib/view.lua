-- What a call knows of the caller's view, and what it sends back to bring that up to date.
--
--   entries  The next page of the log, or false if the log no longer passes the view's cursor.
--   field    The price field, unless the view has the plan in force.
--   usable   Whether the view can go on from this page, with its own prices.
--   behind   Whether it lacks a change that could alter its ranking.
local keys = require('keys')
local log = require('log')
local session = require('session')

local view = { entries = false, field = false, usable = false, behind = false }

local ledger = session.ledger

-- `cursor` is packed as in log.py, or empty if the caller has no view.
function view.read(cursor)
  if cursor == '' then
    return
  end
  local position, plan, planned_at, clock, stamp = struct.unpack('<ddddc8', cursor)
  local has_the_plan = plan == ledger.plan and planned_at == ledger.planned_at
  view.entries = log.page_after(position, stamp) or false
  view.field = not has_the_plan and redis.call('HGET', keys.plan, 'field')
  view.usable = view.entries and not view.field
  view.behind = position < ledger.changed_at or (session.config.manual == 1 and clock ~= ledger.clock)
end

-- The fields of `News` in log.py.
function view.news(packed_ledger)
  local standing = struct.pack('<dd', session.clock(), session.speed())
  return { packed_ledger, standing, session.stamp, view.behind and 1 or 0, view.entries, view.field }
end

return view

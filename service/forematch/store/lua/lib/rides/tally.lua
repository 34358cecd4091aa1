-- What a call tells its worker of rides: when the session next needs a look, and figures for the metrics.
local duties = require('rides/duties')
local session = require('session')
local state = require('rides/state')
local timers = require('rides/timers')

local tally = {}

local NOTHING_DUE = -1

local figures = {}

-- `code` is a FIGURE.
function tally.add(code, value)
  figures[#figures + 1] = struct.pack('<Bd', code, value)
end

-- The milliseconds until the session's next timer or duty on a real clock. Negative if there is none.
function tally.due_in_ms()
  local due_at = session.config.manual and math.huge or math.min(timers.first(), (duties.first()))
  return due_at < math.huge and math.max(due_at - state.now(), 0) or NOTHING_DUE
end

-- The fields of `RideNews` in rides/news.py.
function tally.news()
  return { tally.due_in_ms(), table.concat(figures) }
end

return tally

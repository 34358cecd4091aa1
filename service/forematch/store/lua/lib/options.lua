-- The operation that changes a session's options, as options.py packs it.
local lifetime = require('lifetime')
local session = require('session')
local view = require('view')
local writes = require('writes')

local options = {}

-- The code; the session's token and revision, as the worker read them; whether it will have a speed; the
-- config; the description; and the rules of rides, or '' if they stay.
local LAYOUT = '<c1Hc0dBHc0I4c0Hc0'

local ledger = session.ledger

function options.change(operation)
  local _, token, revision, has_speed, config, description, ride_rules = struct.unpack(LAYOUT, operation)
  if token ~= session.token or revision ~= ledger.revision then
    return OUTCOME.RETRY
  end
  if has_speed == 0 and session.ride_rules and require('rides/state').open_rides() > 0 then
    return OUTCOME.NO_SPEED
  end

  session.configure(config)
  ledger.revision = revision + 1
  view.usable = false -- Its shortlists go by the old options.
  writes.set(KEY.STATE, 'config', config)
  writes.set(KEY.STATE, 'description', description)
  writes.at_flush(function()
    lifetime.expire_in(session.config.ttl)
  end)
  if ride_rules ~= '' then
    require('rides/state').set_rules(ride_rules)
    require('rides/duties').follow_new_rules()
  end
  return OUTCOME.DONE
end

return options

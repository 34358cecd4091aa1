-- The operation that sets a manual clock, as operations.py packs it. The clock does not pass a timer that has
-- yet to fire, so it may take several operations to get there.
local session = require('session')

local clock = {}

function clock.set(operation)
  if not session.config.manual then
    return OUTCOME.REAL_CLOCK
  end
  local _, unix_ms, is_first_step = struct.unpack('<c1dB', operation)
  local ledger = session.ledger
  local wanted = unix_ms - ledger.ready_at
  if wanted < ledger.clock then
    return OUTCOME.OUTDATED .. struct.pack('<d', session.now())
  end
  if session.ride_rules then
    local unfinished, halt = require('rides/ticks').step_towards(wanted, is_first_step == 1)
    if unfinished or halt then
      return unfinished, halt
    end
  end
  ledger.clock = wanted
  return OUTCOME.CLOCK_SET .. struct.pack('<d', session.now())
end

return clock

-- The operation that sets a manual clock, as operations.py packs it.
local session = require('session')

local clock = {}

function clock.set(operation)
  if not session.config.manual then
    return OUTCOME.REAL_CLOCK
  end
  local _, unix_ms = struct.unpack('<c1d', operation)
  local ledger = session.ledger
  local wanted = unix_ms - ledger.ready_at
  if wanted < ledger.clock then
    return OUTCOME.OUTDATED .. struct.pack('<d', session.now())
  end
  ledger.clock = wanted
  return OUTCOME.CLOCK_SET .. struct.pack('<d', session.now())
end

return clock

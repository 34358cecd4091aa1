-- The right to write a session's next plan. It lasts until it runs out and someone else claims it.
local session = require('session')

local lease = {}

function lease.is_held_by(holder)
  return redis.call('HGET', KEY.STATE, 'planner') == holder
end

-- Returns why `holder` may not write the plan, if it may not.
function lease.refuse(holder)
  if session.refusal then
    return session.refusal
  elseif not lease.is_held_by(holder) then
    return 'superseded'
  end
  return nil
end

-- Ends the lease, and stores the ledger.
function lease.finish()
  session.ledger.lease_until = 0
  redis.call('HDEL', KEY.STATE, 'planner')
  session.save()
end

return lease

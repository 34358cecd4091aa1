-- The right to write a session's next plan. It lasts until it runs out and someone else claims it.
local keys = require('keys')
local session = require('session')

local lease = {}

-- Returns why `holder` may not write the plan, if it may not.
function lease.refuse(holder)
  if session.refusal then
    return session.refusal
  elseif redis.call('HGET', keys.state, 'planner') ~= holder then
    return 'superseded'
  end
end

function lease.finish()
  session.ledger.lease_until = 0
  redis.call('HDEL', keys.state, 'planner')
  session.save()
end

return lease

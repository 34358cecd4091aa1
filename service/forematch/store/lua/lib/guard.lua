-- Whether a request may have its candidate in place of the walk's partner. docs/algorithms.md has the proof.
local session = require('session')

local MOST_DRAWN_PER_SAVING = 10 -- From the allowance, for each unit by which the pickup is shorter.

-- `distance` is the candidate's, and `owed` is what the ledger would owe afterwards.
-- The allowance goes only to pickups that are shorter by a fair share of what they take from it. Otherwise a
-- run of tiny savings could spend it all, as in `greedy`'s worst case. A choice `by_road` may spend it
-- freely, as its saving is not in straight lines.
return function(distance, partner_distance, owed, by_road)
  local ledger = session.ledger
  local needed = ledger.total + distance + owed
  if needed > ledger.bound then
    return false
  elseif by_road or needed <= ledger.bound - session.allowance then
    return true
  end
  local saving = partner_distance - distance
  local drawn = owed - ledger.owed - saving
  return drawn <= MOST_DRAWN_PER_SAVING * math.max(saving, 0)
end

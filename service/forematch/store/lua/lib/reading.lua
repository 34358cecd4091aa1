-- Lets a long read check that each of its pages comes from the same session.
local lifetime = require('lifetime')

local reading = {}

-- Returns why a read that expects this token ('' for any) may not go on, if it may not; then the session's
-- token and its packed ledger.
function reading.refuse(expected_token)
  local status, token, ledger = lifetime.inspect('ledger')
  if status ~= 'ready' then
    return status
  elseif expected_token ~= '' and expected_token ~= token then
    return 'missing'
  end
  return nil, token, ledger
end

return reading

-- The form of a session's locations, which its first location settles.
local session = require('session')

local forms = {}

local ledger = session.ledger

-- The outcome for an operation whose locations have this form, unless the session can take them. Roads, and
-- looking ahead with no speed given, work only with lat/lon.
function forms.refuse(form)
  local config = session.config
  local required = ledger.form
  if required == FORM.UNKNOWN and (config.routed or (config.lookahead > 0 and config.speed == 0)) then
    required = FORM.EARTH
  end
  if form == required or form == FORM.NONE or required == FORM.UNKNOWN then
    return nil
  end
  return OUTCOME.WRONG_FORM .. string.char(required)
end

-- Gives a session that has no location yet the form of this one, and on the Earth its origin.
function forms.settle(form, location)
  if ledger.form ~= FORM.UNKNOWN then
    return
  end
  ledger.form = form
  if form == FORM.EARTH then
    ledger.origin_lat, ledger.origin_lon = struct.unpack('<dd', location)
  end
end

return forms
